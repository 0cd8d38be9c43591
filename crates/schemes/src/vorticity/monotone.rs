//! The time scheme of the monotone methods, which keeps the maximum principle (7.2) to round-off.
//!
//! Heun's method is a mean of forward Euler steps, and the step is cut until each of those is a convex combination
//! of neighbours under the linear viscosity (7.1). Shock capturing then takes back the difference between that
//! viscosity and its own (7.4, 7.5), as far as Zalesak's limiter finds room within the global bounds.

use rayon::prelude::*;

use super::batches::{Block, Edges};
use super::budget::Enstrophy;
use super::forms::{Pair, work};
use super::operator::{Coefficients, Operator};
use super::space::Space;
use crate::parallel::{Comm, Halo, OnThreads};
use crate::simd::vectors::{dot, update};
use crate::simd::{LANES, Lanes, dispatch};
use crate::{Error, Result};

const MOST_SUBSTEPS: f64 = 1e6;
/// A part of a correction this much smaller than the largest is round-off.
const NEGLIGIBLE: f64 = 1e-11;

/// The coefficients between the ends i and j of each edge of a batch.
struct EdgeTransport {
    /// The convection in row i and in row j.
    convection: Pair,
    /// The linear viscosity d_ij of (7.1), which does the upwinding.
    upwinding: Lanes,
}

/// The convection and the linear viscosity (7.1) of each edge. Where that viscosity is too weak for the maximum principle,
/// as at a speed above U0 or an obtuse angle, it is raised.
#[inline(always)]
fn edge_transport<const P2: bool>(
    operator: &Operator,
    block: &Block,
    edges: &Edges,
    now: &Coefficients,
) -> EdgeTransport {
    let (shape, convection) = (block.edge_shape(edges), block.convection_pair::<P2>(edges, now.velocity));
    let least = convection[0].max(convection[1]) + shape.stiffness * now.nu;
    EdgeTransport { convection, upwinding: least.max(shape.reach * (operator.factors.monotone * now.reference)) }
}

/// This rank's share of the rates at which the terms add enstrophy during an Euler step.
struct Rates {
    viscous: f64,
    stabilization: f64,
    forcing: f64,
}

/// A forward Euler step of length `tau` from the local vector `x`.
#[derive(Clone, Copy)]
struct Stage<'a> {
    operator: &'a Operator,
    now: &'a Coefficients<'a>,
    tau: f64,
    x: &'a [f64],
}

/// Shock capturing, with Zalesak's limiter.
struct Limiter {
    /// For each block, the size of the jump of the normal derivative on its edges.
    jumps: Vec<Vec<f64>>,
    /// The share of its gains and of its losses that each local vertex can take.
    shares: [Vec<f64>; 2],
}

/// What shock capturing gives back to the vertices of a batch of edges: the excess of the linear viscosity over (7.5)
/// along the edge, and the streamline term (7.4).
#[inline(always)]
fn shock_capturing_fluxes<const P2: bool>(
    operator: &Operator,
    block: &Block,
    edges: &Edges,
    now: &Coefficients,
    jumps: &[f64],
    x: [Lanes; 4],
) -> [[Lanes; 4]; 2] {
    let shape = block.edge_shape(edges);
    let mut largest = shape.normal_jump(x).abs();
    for other in block.others[edges.number as usize] {
        largest = largest.max(block.indices.load(jumps, other));
    }
    let linear = edge_transport::<P2>(operator, block, edges, now).upwinding * (x[0] - x[1]);
    // sum_K h_K^2 R_F sign(w_i - w_j). Capping it at the linear flux smooths the sign, which would else chatter.
    let length = block.shape(&block.sides(edges)[0]).length();
    let cap = shape.reach * length * largest * (operator.factors.shock * now.reference);
    let excess = linear - linear.min(cap).max(-cap);
    let streamline = block.streamline::<P2>(edges, now.velocity, -now.per_speed(operator.factors.streamline));
    [[excess, -excess, Lanes::ZERO, Lanes::ZERO], streamline.apply(x)]
}

pub struct Monotone {
    comm: Comm,
    halo: Halo,
    viscous_diagonal: Vec<f64>,
    limiter: Option<Limiter>,
    stages: [Vec<f64>; 2],
    rate: Vec<f64>,
}

impl Monotone {
    pub fn new(linear: &Space, operator: &Operator, captures_shocks: bool) -> Self {
        let jumps = || operator.batches.blocks.iter().map(|block| vec![0.0; block.edges.len() * LANES]).collect();
        Self {
            comm: linear.mesh.comm,
            halo: linear.map.halo(1),
            viscous_diagonal: operator.viscous.diagonal(),
            limiter: captures_shocks.then(|| Limiter { jumps: jumps(), shares: [linear.zeros(), linear.zeros()] }),
            stages: [linear.zeros(), linear.zeros()],
            rate: vec![0.0; linear.map.owned()],
        }
    }

    /// Advances the local vector `x` by `dt`, under the load `force`. Collective.
    pub fn advance<const P2: bool>(
        &mut self,
        operator: &Operator,
        now: &Coefficients,
        dt: f64,
        force: &[f64],
        x: &mut [f64],
    ) -> Result<Enstrophy> {
        let substeps = (dt * self.fastest_rate::<P2>(operator, now)).ceil().max(1.0);
        if substeps > MOST_SUBSTEPS {
            return Err(Error::Failed(format!(
                "the maximum principle needs {substeps:.1e} substeps in one step; use a smaller time.dt, or another \
                 scheme.stabilization for so viscous a flow"
            )));
        }
        let tau = dt / substeps;
        let mut added = Enstrophy::default();
        let [mut first, mut second] = std::mem::take(&mut self.stages);
        for _ in 0..substeps as usize {
            let stage = Stage { operator, now, tau, x };
            let early = self.euler::<P2>(stage, force, &mut first);
            let late = self.euler::<P2>(Stage { x: &first, ..stage }, force, &mut second);
            added.viscous += 0.5 * tau * (early.viscous + late.viscous);
            added.stabilization += 0.5 * tau * (early.stabilization + late.stabilization);
            added.forcing += 0.5 * tau * (early.forcing + late.forcing);
            // What the two Euler steps add, less what their mean takes, is |x - 2 first + second|^2 / 8.
            update(&mut self.rate, [x, &first, &second, &operator.lumped], |_, [x, y, z, m]| {
                (x - 2.0 * y + z) * m.sqrt()
            });
            added.time_scheme += 0.125 * dot(&self.rate, &self.rate);
            update(x, [&second], |x, [second]| 0.5 * (x + second));
        }
        self.stages = [first, second];
        let [viscous, stabilization, forcing, time_scheme] =
            self.comm.sum([added.viscous, added.stabilization, added.forcing, added.time_scheme]);
        Ok(Enstrophy { viscous, stabilization, time_scheme, forcing })
    }

    /// The largest diagonal entry of the linear operator over the mass; for the streamline term, half its row sum.
    fn fastest_rate<const P2: bool>(&mut self, operator: &Operator, now: &Coefficients) -> f64 {
        update(&mut self.rate, [&self.viscous_diagonal], |_, [diagonal]| now.nu * diagonal);
        let streamline = 0.5 * now.per_speed(operator.factors.streamline);
        operator.batches.sweep(
            &mut self.rate,
            #[inline(always)]
            |block, target| {
                for edges in &block.edges {
                    let EdgeTransport { convection, upwinding } = edge_transport::<P2>(operator, block, edges, now);
                    let mut rates = block.streamline::<P2>(edges, now.velocity, streamline).row_sums();
                    rates[0] += upwinding - convection[0];
                    rates[1] += upwinding - convection[1];
                    for k in 0..4 {
                        target.add(&block.indices, edges.vertices[k], rates[k]);
                    }
                }
                []
            },
        );
        self.comm.max([self.rate.iter().zip(&operator.lumped).map(|(rate, mass)| rate / mass).fold(0.0, f64::max)])[0]
    }

    /// Takes one forward Euler step to the local vector `next`.
    fn euler<const P2: bool>(&mut self, stage: Stage, force: &[f64], next: &mut [f64]) -> Rates {
        let Stage { operator, now, tau, x } = stage;
        operator.viscous.multiply(x, &mut self.rate);
        let viscous = -now.nu * dot(&self.rate, x);
        update(&mut self.rate, [force], |product, [force]| force - now.nu * product);
        let [mut stabilization] = operator.batches.sweep(
            &mut self.rate,
            #[inline(always)]
            |block, target| {
                let mut total = Lanes::ZERO;
                for edges in &block.edges {
                    let ([i, j, ..], indices) = (edges.vertices, &block.indices);
                    let EdgeTransport { convection, upwinding } = edge_transport::<P2>(operator, block, edges, now);
                    let rise = indices.load(x, j) - indices.load(x, i);
                    target.add(indices, i, (upwinding - convection[0]) * rise);
                    target.add(indices, j, (convection[1] - upwinding) * rise);
                    total += upwinding * rise.square() * Lanes::mask(edges.owned);
                }
                [-total]
            },
        );
        let owned = &mut next[..force.len()];
        update(owned, [x, &self.rate, &operator.lumped], |_, [x, rate, mass]| x + tau * rate / mass);
        stabilization += self.capture_shocks::<P2>(stage, owned);
        self.halo.update(next, 1);
        Rates { viscous, stabilization, forcing: dot(force, x) }
    }

    /// Adds the limited `shock_capturing_fluxes` to the monotone result `next`. Returns this rank's share of their work.
    fn capture_shocks<const P2: bool>(&mut self, stage: Stage, next: &mut [f64]) -> f64 {
        let Some(limiter) = &mut self.limiter else { return 0.0 };
        limiter.measure_jumps(stage);
        let extremes = |[high, low]: [f64; 2], (&a, &b): (&f64, &f64)| [high.max(a).max(b), low.max(-a).max(-b)];
        let [highest, minus_lowest] = self.comm.max(next.iter().zip(stage.x).fold([f64::NEG_INFINITY; 2], extremes));
        limiter.find_shares::<P2>(stage, next, [highest, minus_lowest], &mut self.halo);
        let work = limiter.set_limited_rate::<P2>(stage, &mut self.rate);
        let tau = stage.tau;
        update(next, [&self.rate, &stage.operator.lumped], |value, [rate, mass]| {
            (value + tau * rate / mass).min(highest).max(-minus_lowest)
        });
        work
    }
}

impl Limiter {
    fn measure_jumps(&mut self, Stage { operator, x, .. }: Stage) {
        self.jumps.par_iter_mut().zip(&operator.batches.blocks).on_threads(|(jumps, block)| {
            dispatch(
                #[inline(always)]
                |_| {
                    for (jump, edges) in jumps.as_chunks_mut().0.iter_mut().zip(&block.edges) {
                        *jump = block.edge_shape(edges).normal_jump(block.at_vertices(edges, x)).abs().0;
                    }
                },
            );
        });
    }

    /// Sets the shares of the gains and of the losses that keep `next` within the `bounds` of itself and of its
    /// negative. Collective.
    fn find_shares<const P2: bool>(&mut self, stage: Stage, next: &[f64], bounds: [f64; 2], halo: &mut Halo) {
        let (Stage { operator, now, tau, x }, jumps) = (stage, &self.jumps);
        for ((shares, sign), bound) in self.shares.iter_mut().zip([1.0, -1.0]).zip(bounds) {
            let wanted = &mut shares[..next.len()];
            wanted.fill(0.0);
            operator.batches.sweep(
                wanted,
                #[inline(always)]
                |block, target| {
                    for edges in &block.edges {
                        let values = block.at_vertices(edges, x);
                        let [a, b] =
                            shock_capturing_fluxes::<P2>(operator, block, edges, now, &jumps[block.number], values);
                        for k in 0..4 {
                            let gain = (a[k] * sign).max(Lanes::ZERO) + (b[k] * sign).max(Lanes::ZERO);
                            target.add(&block.indices, edges.vertices[k], gain);
                        }
                    }
                    []
                },
            );
            update(wanted, [next, &operator.lumped], |wanted, [value, mass]| {
                let room = mass * (bound - sign * value);
                if tau * wanted > room { room / (tau * wanted) } else { 1.0 }
            });
            halo.update(shares, 1);
        }
    }

    /// Sets `rate` to the sum of the limited corrections. Returns this rank's share of their work.
    fn set_limited_rate<const P2: bool>(&self, Stage { operator, now, x, .. }: Stage, rate: &mut [f64]) -> f64 {
        let Self { jumps, shares: [gains, losses] } = self;
        rate.fill(0.0);
        let [total] = operator.batches.sweep(
            rate,
            #[inline(always)]
            |block, target| {
                let mut total = Lanes::ZERO;
                for edges in &block.edges {
                    let (values, mut limited) = (block.at_vertices(edges, x), [Lanes::ZERO; 4]);
                    let (gains, losses) = (block.at_vertices(edges, gains), block.at_vertices(edges, losses));
                    for correction in
                        shock_capturing_fluxes::<P2>(operator, block, edges, now, &jumps[block.number], values)
                    {
                        let share = allowed_share(&correction, &gains, &losses);
                        for k in 0..4 {
                            limited[k] += correction[k] * share;
                        }
                    }
                    for k in 0..4 {
                        target.add(&block.indices, edges.vertices[k], limited[k]);
                    }
                    total += work(values, limited) * Lanes::mask(edges.owned);
                }
                [total]
            },
        );
        total
    }
}

/// The share of a correction that all four of its vertices can take. One factor for all keeps the circulation.
#[inline(always)]
fn allowed_share(correction: &[Lanes; 4], gains: &[Lanes; 4], losses: &[Lanes; 4]) -> Lanes {
    // A part of round-off size is ignored, so that its sign cannot decide the result.
    let mut negligible = Lanes::ZERO;
    for k in 0..4 {
        negligible = negligible.max(correction[k].abs() * NEGLIGIBLE);
    }
    let mut share = Lanes::splat(1.0);
    for k in 0..4 {
        let allowed = correction[k].select(gains[k], losses[k]);
        share = (correction[k].abs() - negligible).select(share.min(allowed), share);
    }
    share
}
