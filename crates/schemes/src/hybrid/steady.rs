//! Steady solves: from Picard's method to Newton's, with limited steps.
//!
//! Far from the solution Newton's steps are wild, and Picard's method alone is slow or cycles. So the derivative by
//! the advecting velocity enters with a weight that rises as the changes fall, which keeps the convergence quadratic.

use super::HybridScheme;
use super::balance::add_change;
use super::local::Terms;
use crate::Result;
use crate::physics::Blend;
use crate::{Effort, Restart};

/// The longest step, relative to the velocity.
const RADIUS: f64 = 0.25;
/// Iterations without progress after which the steps become more careful.
const PATIENCE: f64 = 10.0;
/// The share of its residual that a solve leaves, since the next iteration corrects it.
const SLACK: f64 = 1e-5;

/// What the iteration remembers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Continuation {
    /// The last relative change, or zero before the first solve.
    change: f64,
    /// The least change at the present `caution`, and the iterations since.
    best: f64,
    stalled: f64,
    /// How often the iteration has stalled.
    caution: f64,
}

const NAMES: [&str; 4] = ["steady_change", "steady_best", "steady_stalled", "steady_caution"];

impl Continuation {
    pub fn save(&self) -> impl Iterator<Item = (String, f64)> {
        NAMES.map(String::from).into_iter().zip([self.change, self.best, self.stalled, self.caution])
    }

    pub fn resume(restart: &Restart) -> Result<Self> {
        let [change, best, stalled, caution] = NAMES.map(|name| restart.scalar(name));
        Ok(Self { change: change?, best: best?, stalled: stalled?, caution: caution? })
    }

    fn newton(&self) -> f64 {
        let lagged = (self.change * self.caution.exp2()).min(0.6 + 0.2 * self.caution);
        if self.change == 0.0 { 0.0 } else { (1.0 - lagged).max(0.0) }
    }

    /// Notes a relative change, and returns the share of it to take.
    fn record(&mut self, change: f64) -> f64 {
        let is_first = self.change == 0.0;
        (self.change, self.stalled) = (change, self.stalled + 1.0);
        if is_first || change < 0.8 * self.best {
            (self.best, self.stalled) = (change, 0.0);
        } else if self.stalled >= PATIENCE {
            (self.best, self.stalled, self.caution) = (change, 0.0, (self.caution + 1.0) % 4.0);
        }
        if is_first { 1.0 } else { (RADIUS / self.caution.exp2() / change).min(1.0) }
    }
}

impl HybridScheme<'_> {
    /// One linear solve towards the steady state. Returns the full step's length relative to the velocity.
    pub(super) fn steady_solve(&mut self) -> Result<(f64, Effort)> {
        let advects = self.case.flow.advection;
        let nu = self.case.flow.viscosity_at(0.0)?;
        // The iteration with a buoyant scalar is accelerated as a whole, which takes the same map every time.
        let is_newton = advects && !self.case.flow.is_buoyant;
        // The first solve of a flow under stresses leaves nothing: the pressure may balance nearly all of them, and a share of
        // that could be a flow far faster than the true one.
        let is_exact = !advects
            || self.continuation.change == 0.0 && (self.case.flow.has_load() || self.data.driving(0.0)?.traction > 0.0);
        let terms = Terms {
            // Without a wall, the fluid may move as a rigid body. A little inertia keeps that motion as it is.
            rate: if self.data.has_friction() { 0.0 } else { nu / self.mesh.size().powi(2) },
            theta: 1.0,
            nu,
            advecting: advects.then_some(Blend::PRESENT),
            newton: if is_newton { self.continuation.newton() } else { 0.0 },
            slack: if is_exact { 0.0 } else { SLACK },
            ..Terms::default()
        };
        self.set_data(0.0, 0.0)?;
        let effort = self.solve_with_bulk(&terms, None)?;
        let totals =
            self.cells.sweep(|element, _, _, batch, scratch, totals| add_change(element, batch, scratch, totals));
        let [length] = self.mesh.comm.sum([totals.change.sum()]).map(|square| (square / self.volume).sqrt());
        let size = (2.0 * self.measures.energy / self.volume).sqrt();
        let size = if self.continuation.change == 0.0 { size.max(length) } else { size };
        let change = self.data.relative_change(length, size)?;
        let share = self.continuation.record(change);
        self.finish(&terms, if is_newton { share } else { 1.0 }, None);
        Ok((change, effort))
    }
}
