//! The norms of a state and of a step, and the local error indicator. All functions are collective.

use std::ops::Range;

use super::forms::{Velocity, inner, mean_square, work};
use super::operator::{Coefficients, Operator};
use super::projection::Projection;
use super::state::Fields;
use crate::mesh::Mesh;
use crate::parallel::Comm;
use crate::simd::{Lanes, Target};

/// Integrals over the domain, and extremes.
#[derive(Clone, Copy, Debug, Default)]
pub struct StateNorms {
    pub velocity_square: f64,
    pub vorticity_square: f64,
    pub drift_square: f64,
    pub velocity_drift_square: f64,
    pub circulation: f64,
    /// Of the velocity's difference to the one before.
    pub change_square: f64,
    /// Of the streamfunction's Laplacian in the cells, and of the jump of its normal derivative over the edges.
    pub laplacian_square: f64,
    pub jump_square: f64,
    pub speed: f64,
    pub crossing_rate: f64,
    pub vorticity_range: [f64; 2],
}

pub fn of_state<const P2: bool>(
    comm: Comm,
    operator: &Operator,
    now: &Fields,
    before: Velocity,
    initial: &Fields,
) -> StateNorms {
    let (sums, maxima) = operator.batches.reduce(
        #[inline(always)]
        |block| {
            let [mut velocity_square, mut vorticity_square, mut drift_square, mut velocity_drift_square] =
                [Lanes::ZERO; 4];
            let [mut circulation, mut laplacian_square, mut jump_square, mut change_square] = [Lanes::ZERO; 4];
            let [mut speed_square, mut crossing_square, mut minus_lowest, mut highest] =
                [Lanes::splat(f64::NEG_INFINITY); 4];
            for cells in &block.cells {
                let (shape, u) = (block.shape(cells), block.velocity::<P2>(cells, now.velocity()));
                let ([a, b, c], [p, q, r]) =
                    (block.at_corners(cells, &now.vorticity), block.at_corners(cells, &initial.vorticity));
                let (area, speed) = (shape.area * Lanes::mask(cells.owned), u.largest_square());
                velocity_square += area * u.mean_square();
                vorticity_square += area * mean_square([a, b, c]);
                drift_square += area * mean_square([a - p, b - q, c - r]);
                velocity_drift_square += area * u.minus(&block.velocity(cells, initial.velocity())).mean_square();
                change_square += area * u.minus(&block.velocity(cells, before)).mean_square();
                circulation += area * (a + b + c);
                if P2 {
                    laplacian_square += area * shape.curl(&u).square();
                }
                speed_square = speed_square.max(speed);
                crossing_square = crossing_square.max(speed * shape.fineness);
                minus_lowest = minus_lowest.max(-a.min(b).min(c));
                highest = highest.max(a.max(b).max(c));
            }
            for edges in &block.edges {
                jump_square += block.slip_square::<P2>(edges, now.velocity()) * Lanes::mask(edges.owned);
            }
            (
                [
                    velocity_square,
                    vorticity_square,
                    drift_square,
                    velocity_drift_square,
                    circulation,
                    laplacian_square,
                    jump_square,
                    change_square,
                ],
                [speed_square, crossing_square, minus_lowest, highest],
            )
        },
    );
    let [
        velocity_square,
        vorticity_square,
        drift_square,
        velocity_drift_square,
        circulation,
        laplacian_square,
        jump_square,
        change_square,
    ] = comm.sum(sums);
    let [speed_square, crossing_square, minus_lowest, highest] = comm.max(maxima);
    StateNorms {
        velocity_square,
        vorticity_square,
        drift_square,
        velocity_drift_square,
        circulation: circulation / 3.0,
        change_square,
        laplacian_square,
        jump_square,
        speed: speed_square.sqrt(),
        crossing_rate: crossing_square.sqrt(),
        vorticity_range: [-minus_lowest, highest],
    }
}

/// Norms of the vorticity w within a step, with the advecting velocity u.
#[derive(Clone, Copy, Debug)]
pub struct StepNorms {
    /// The least ||u . grad w - v|| over P1.
    pub transport: f64,
    /// The square of the jump of the normal derivative, over the edges.
    pub jump_square: f64,
    /// s(u; w, w) of the linear stabilisations (6.2), (6.6) and (6.7).
    pub stabilization: f64,
}

/// Sets `load` to (u . grad w, v). Returns this rank's share of ||u . grad w||^2 and of the `StepNorms` after it.
fn sweep_step<const P2: bool>(operator: &Operator, now: &Coefficients, w: &[f64], load: &mut [f64]) -> [f64; 3] {
    let factors = operator.factors;
    let (viscosity, streamline) = (now.per_speed(factors.artificial_viscosity), now.per_speed(factors.streamline));
    load.fill(0.0);
    operator.batches.sweep(
        load,
        #[inline(always)]
        |block, target| {
            let [mut transport, mut jumps, mut stabilization] = [Lanes::ZERO; 3];
            for cells in &block.cells {
                let (shape, u) = (block.shape(cells), block.velocity::<P2>(cells, now.velocity));
                let (gradient, owned) = (shape.gradient(block.at_corners(cells, w)), Lanes::mask(cells.owned));
                let (along, load) = (u.along(gradient), shape.convection(&u, gradient));
                for a in 0..3 {
                    target.add(&block.indices, cells.corners[a], load[a]);
                }
                transport += owned * shape.area * if P2 { mean_square(along) } else { along[0].square() };
                if viscosity > 0.0 {
                    stabilization +=
                        owned * shape.artificial_viscosity(&u, now.reference) * inner(gradient, gradient) * viscosity;
                }
            }
            for edges in &block.edges {
                let (shape, x, owned) =
                    (block.edge_shape(edges), block.at_vertices(edges, w), Lanes::mask(edges.owned));
                let jump = owned * shape.length * shape.normal_jump(x).square();
                jumps += jump;
                stabilization += jump * shape.length.square() * (factors.crosswind * now.reference);
                if streamline > 0.0 {
                    stabilization += owned * work(x, block.streamline::<P2>(edges, now.velocity, streamline).apply(x));
                }
            }
            [transport, jumps, stabilization]
        },
    )
}

/// `gradient` is about ||grad w||.
pub fn of_step<const P2: bool>(
    comm: Comm,
    operator: &Operator,
    now: &Coefficients,
    w: &[f64],
    gradient: f64,
    projection: &mut Projection,
) -> StepNorms {
    let [square, jump_square, stabilization] = comm.sum(sweep_step::<P2>(operator, now, w, &mut projection.load));
    // In a parallel flow u . grad w is all round-off.
    let noise = 1e-10 * now.reference * gradient;
    StepNorms { transport: projection.distance(square, noise), jump_square, stabilization }
}

/// ||grad(a - b)||
pub fn gradient_distance(comm: Comm, operator: &Operator, a: &[f64], b: &[f64]) -> f64 {
    let (square, []) = operator.batches.reduce(
        #[inline(always)]
        |block| {
            let mut square = Lanes::ZERO;
            for cells in &block.cells {
                let (shape, a, b) = (block.shape(cells), block.at_corners(cells, a), block.at_corners(cells, b));
                let gradient = shape.gradient([a[0] - b[0], a[1] - b[1], a[2] - b[2]]);
                square += Lanes::mask(cells.owned) * shape.area * inner(gradient, gradient);
            }
            ([square], [])
        },
    );
    comm.sum(square)[0].sqrt()
}

/// For each owned cell K, the root of the local parts of R1, R2 and R3 at this instant:
/// h_K^2 ||u . grad w - its projection||_K^2 + sum_F h_K / 2 (nu^2 ||[[dw/dn]]||_F^2 + max_K w^2 ||[[d psi/dn]]||_F^2).
pub fn indicator<const P2: bool>(
    mesh: &Mesh,
    operator: &Operator,
    now: &Coefficients,
    own: Velocity,
    w: &[f64],
    projection: &mut Projection,
) -> Vec<f64> {
    sweep_step::<P2>(operator, now, w, &mut projection.load);
    let (mut projected, mut squares) = (vec![0.0; w.len()], vec![0.0; mesh.geometry.owned_cells]);
    projection.project(&mut projected);
    let mut target = Target { first: 0, values: &mut squares };
    for block in &operator.batches.blocks {
        for cells in &block.cells {
            let (shape, smooth) = (block.shape(cells), block.at_corners(cells, &projected));
            let along = block.velocity::<P2>(cells, now.velocity).along(shape.gradient(block.at_corners(cells, w)));
            let square = shape.diameter().square() * shape.area * mean_square([0, 1, 2].map(|a| along[a] - smooth[a]));
            target.add(&block.indices, block.places[cells.number as usize], square * Lanes::mask(cells.owned));
        }
        for edges in &block.edges {
            let (shape, slip) = (block.edge_shape(edges), block.slip_square::<P2>(edges, own));
            let viscous = shape.length * (shape.normal_jump(block.at_vertices(edges, w)) * now.nu).square();
            for side in block.sides(edges) {
                let peak = block.at_corners(side, w).into_iter().map(Lanes::square).fold(Lanes::ZERO, Lanes::max);
                let square = block.shape(side).diameter() * (viscous + peak * slip) * 0.5;
                target.add(&block.indices, block.places[side.number as usize], square * Lanes::mask(side.owned));
            }
        }
    }
    squares.into_iter().map(f64::sqrt).collect()
}

/// The vorticity less its mean along x, on a grid that is periodic in x.
pub struct Perturbation {
    /// The stretches of local vertices that lie in one row of the grid.
    runs: Vec<(usize, Range<usize>)>,
    width: f64,
    /// This rank's sum over each row, and that of all ranks.
    sums: [Vec<f64>; 2],
    deviation: Vec<f64>,
}

impl Perturbation {
    pub fn new(mesh: &Mesh) -> Option<Self> {
        let grid = mesh.grid.as_ref().filter(|grid| grid.periodic[0] && grid.uniform[0])?;
        let mut runs: Vec<(usize, Range<usize>)> = Vec::new();
        for vertex in 0..mesh.vertices.local() {
            let row = grid.index_of(mesh.geometry.vertex(vertex).vertex)[1] as usize;
            match runs.last_mut() {
                Some((last, run)) if *last == row && vertex != mesh.vertices.owned() => run.end += 1,
                _ => runs.push((row, vertex..vertex + 1)),
            }
        }
        let [width, height, _] = grid.vertex_counts();
        let sums = [(); 2].map(|()| vec![0.0; height as usize]);
        Some(Self { runs, width: width as f64, sums, deviation: vec![0.0; mesh.vertices.local()] })
    }

    /// Its L2 norm. `scratch` is an owned vector.
    pub fn norm(&mut self, comm: Comm, projection: &Projection, w: &[f64], scratch: &mut [f64]) -> f64 {
        let [mine, all] = &mut self.sums;
        mine.fill(0.0);
        for (row, run) in self.runs.iter().filter(|(_, run)| run.start < scratch.len()) {
            mine[*row] += w[run.clone()].iter().sum::<f64>();
        }
        comm.sum_into(mine, all);
        for (row, run) in &self.runs {
            let mean = all[*row] / self.width;
            self.deviation[run.clone()]
                .iter_mut()
                .zip(&w[run.clone()])
                .for_each(|(deviation, w)| *deviation = w - mean);
        }
        projection.mass.multiply(&self.deviation, scratch);
        comm.sum([crate::simd::vectors::dot(scratch, &self.deviation)])[0].sqrt()
    }
}
