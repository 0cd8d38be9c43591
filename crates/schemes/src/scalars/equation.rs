//! The equation of a scalar T in one implicit step, with sums over the neighbours j of a vertex i:
//!
//! ```text
//! inertia               convection           diffusion
//! rate m_i (T_i - S_i) + F_ij (T_ij - T_i) - k_ij (T_j - T_i) = load_i
//! ```
//! F is the mass flux, which sums to zero. So this is a balance of fluxes, and yet a constant solves it exactly.
//!
//! T_ij is the value that the edge carries. It is the mean of both ends for the share of F that diffusion keeps monotone, and
//! for the rest the upwind value plus a limited step. That step is of third order in smooth data, and zero at a kink or a spike.
//!
//! Edges that lie askew to the flow carry large fluxes across it, in both directions. Those cancel only if both carry the same
//! value. So the limiter spares smooth ridges, and edges that leave a wall carry the mean.

use crate::edges::{Edges, Rows, VertexValues};
use crate::mass_flux::{MassFlux, Walls};
use crate::simd::Lanes;

/// A step from a vertex is limited by this many times its distance to the extremes around it. On a box, 1 would spare a
/// linear field, and irregular meshes need more.
const LEEWAY: f64 = 2.0;
/// How far along its edge a step may go. At 1, the downwind value would drop out of its own equation.
const FURTHEST: f64 = 2.0 / 3.0;
/// The leeway of a vertex whose value is given on a wall, or on a slope that continues beyond the boundary.
const UNBOUNDED: f64 = 1e150;

/// What the limiter knows of each local vertex.
pub struct Slopes {
    /// `LEEWAY` times the distance to the least and to the largest value around it.
    below: VertexValues,
    above: VertexValues,
    pub gradient: [VertexValues; 3],
}

impl Slopes {
    pub fn new(edges: &Edges) -> Self {
        Self { below: edges.zeros(), above: edges.zeros(), gradient: [(); 3].map(|()| edges.zeros()) }
    }

    pub fn planes(&mut self) -> [&mut VertexValues; 5] {
        let [x, y, z] = &mut self.gradient;
        [&mut self.below, &mut self.above, x, y, z]
    }
}

#[derive(Clone, Copy)]
pub struct Equation<'a> {
    pub edges: &'a Edges,
    pub flux: &'a [Lanes],
    pub diffusivity: f64,
    /// One over the implicit step, and the state S that it starts from.
    pub rate: f64,
    pub start: &'a VertexValues,
    pub load: &'a VertexValues,
    /// 1 at the owned vertices whose value is not given.
    pub free: &'a VertexValues,
    pub limiter: Limiter,
    /// The extra leeway of the vertices whose value is given.
    pub given_leeway: f64,
    pub walls: &'a Walls,
    /// The range that the step at a smooth ridge must keep.
    pub bounds: [f64; 2],
}

/// How far the limiter gives way, for the curvatures along an edge at its two ends. That is enough to spare a parabola, and
/// nothing if their signs differ.
#[inline(always)]
fn slack_of_ridge(here: Lanes, there: Lanes) -> Lanes {
    here.min(there).max(-here.max(there)).max(Lanes::ZERO) * (2.0 / 3.0)
}

/// The weight of T_i - T_j under plain upwinding, and the part of |F| that takes the limited step.
#[inline(always)]
pub fn upwind_weights(flux: Lanes, conductance: Lanes) -> (Lanes, Lanes) {
    let central = flux.abs().min((conductance * 2.0).max(Lanes::ZERO));
    (conductance - central * 0.5 - flux.min(Lanes::ZERO), flux.abs() - central)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limiter {
    None,
    /// The mean of both ends, which dissipates nothing.
    Central,
    /// Leaves the step of third order alone as far as the bounds allow, which keeps moving fronts sharp.
    Sharp,
    /// HCUS of Waterson and Deconinck (2007). Without inertia, an iteration converges only with such a smooth one.
    Smooth,
}

impl Limiter {
    /// From the upwind value to the middle of an edge, given the rise along it, and that over its length behind with its bounds.
    /// The limiter gives way by `slack`.
    #[inline(always)]
    fn step(self, ahead: Lanes, behind: Lanes, [least, most]: [Lanes; 2], slack: Lanes) -> Lanes {
        let third_order = (ahead * 2.0 + behind) * (1.0 / 6.0);
        let limited = match self {
            Self::None => return third_order,
            Self::Central => return ahead * 0.5,
            Self::Sharp => {
                let furthest = ahead * FURTHEST;
                third_order.min(most.min(furthest.max(Lanes::ZERO))).max(least.max(furthest.min(Lanes::ZERO)))
            }
            Self::Smooth => {
                let behind = behind.min(most).max(least);
                (ahead * behind).select(ahead * behind * 1.5 / (ahead + behind * 2.0), Lanes::ZERO)
            }
        };
        third_order.min(limited + slack).max(limited - slack)
    }
}

impl<'a> Equation<'a> {
    pub fn new(flux: &'a MassFlux, data: &'a super::data::ScalarData, rate: f64, start: &'a VertexValues) -> Self {
        Self {
            edges: &flux.edges,
            flux: &flux.along,
            diffusivity: data.diffusivity,
            rate,
            start,
            load: &data.load,
            free: &data.free,
            limiter: data.limiter,
            given_leeway: if data.has_sloping_inlets() { UNBOUNDED } else { 0.0 },
            walls: &flux.walls,
            bounds: [f64::NEG_INFINITY, f64::INFINITY],
        }
    }

    #[inline(always)]
    fn slopes_of<const D: usize>(&self, rows: Rows, values: &VertexValues) -> [Lanes; 5] {
        let (own, mut least, mut largest, mut gradient) =
            (values.0[rows.index], Lanes::ZERO, Lanes::ZERO, [Lanes::ZERO; 3]);
        let fields = [&values[..]];
        for (edge, shape) in rows.shapes.iter().enumerate() {
            let rise = (rows.beyond(edge, &fields, 1)[0] - own) * shape.is_edge;
            (least, largest) = (least.min(rise), largest.max(rise));
            for k in 0..D {
                gradient[k] += rise * shape.gradient[k];
            }
        }
        let given_leeway = self.walls.at.0[rows.index] * UNBOUNDED + self.given_leeway;
        let unbounded = (Lanes::splat(1.0) - self.free.0[rows.index]) * given_leeway;
        [unbounded - least * LEEWAY, unbounded + largest * LEEWAY, gradient[0], gradient[1], gradient[2]]
    }

    /// Sets the owned part of `slopes`.
    pub fn find_slopes(&self, values: &VertexValues, slopes: &mut Slopes) {
        self.edges.sweep(
            slopes.planes(),
            #[inline(always)]
            |rows| {
                if self.edges.dim == 2 { self.slopes_of::<2>(rows, values) } else { self.slopes_of::<3>(rows, values) }
            },
        );
    }

    #[inline(always)]
    fn residual_of<const D: usize, const NEAR_WALL: bool>(
        &self,
        rows: Rows,
        values: &VertexValues,
        slopes: &Slopes,
    ) -> [Lanes; 2] {
        let (i, fluxes) = (rows.index, &self.flux[rows.slots()]);
        let (own, below, above) = (values.0[i], slopes.below.0[i], slopes.above.0[i]);
        let [x, y, z] = &slopes.gradient;
        let (gradient, length) = ([x.0[i], y.0[i], z.0[i]], values.len());
        // Equal lengths spare all but one of the tests of an index.
        let fields =
            [&values[..], &slopes.below[..length], &slopes.above[..length], &x[..length], &y[..length], &z[..length]];
        let mut diagonal = self.edges.mass.0[i] * self.rate;
        let mut residual = self.load.0[i] - diagonal * (own - self.start.0[i]);
        for (edge, (shape, &flux)) in rows.shapes.iter().zip(fluxes).enumerate() {
            let [value, its_below, its_above, its_gradient @ ..] = rows.beyond(edge, &fields, 3 + D);
            let ahead = value - own;
            let (mut here, mut there) = (ahead, -ahead);
            for k in 0..D {
                here -= gradient[k] * shape.offset[k];
                there += its_gradient[k] * shape.offset[k];
            }
            let (mut behind, mut slack) = (ahead - flux.select(here, -there) * 2.0, slack_of_ridge(here, there));
            if NEAR_WALL {
                let to_wall = rows.beyond(edge, &[&self.walls.at], 1)[0] - self.walls.at.0[i];
                behind = to_wall.abs().select(ahead, behind);
                slack = (-to_wall * flux).select(ahead.abs(), slack);
            }
            let (upwind_value, [low, high]) = (flux.select(own, value), self.bounds.map(Lanes::splat));
            let room = (high - upwind_value).min(upwind_value - low).max(Lanes::ZERO) * (1.0 - FURTHEST);
            // Seen from the other end, the two bounds change places.
            let (least, most) = (-flux.select(above, its_below), flux.select(below, its_above));
            let step = self.limiter.step(ahead, behind, [least, most], slack.min(room));
            let (upwind, limited) = upwind_weights(flux, shape.conductance * self.diffusivity);
            residual += upwind * ahead - limited * step;
            diagonal += upwind.abs();
        }
        [residual, diagonal]
    }

    /// Sets `out` to what `values` leave of the load, and to the sum of the row's weights under upwinding.
    pub fn find_residual(&self, values: &VertexValues, slopes: &Slopes, out: [&mut VertexValues; 2]) {
        self.edges.sweep(
            out,
            #[inline(always)]
            |rows| match (self.edges.dim, self.walls.is_near[rows.index]) {
                (2, false) => self.residual_of::<2, false>(rows, values, slopes),
                (2, true) => self.residual_of::<2, true>(rows, values, slopes),
                (_, false) => self.residual_of::<3, false>(rows, values, slopes),
                (_, true) => self.residual_of::<3, true>(rows, values, slopes),
            },
        );
    }
}
