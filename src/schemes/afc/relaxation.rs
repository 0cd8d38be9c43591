//! The inertia of the flow that the projected stabilisation stands for (the dynamic subscales of Codina et al., 2007).
//!
//! At a tiny step D alone would decide the pressure. So the continuity equation is C u = D q, where q follows the pressure
//! within a time T:
//!
//! ```text
//! T dq/dt + q = p,    so that    C u' = share D p' + (1 - share) C s,    share = dt / (T + dt)
//! ```
//! for a step from the state s. D then fades with dt as the rest of the Schur complement does, and steady states still do
//! not depend on dt.

use crate::parallel::Comm;
use crate::simd::inner;

/// A step feels at most dt over this of the mean tau. That is all of it from a Courant number of about 0.4 on.
const TAUS_PER_STEP: f64 = 4.0;

/// The share of D that a step of `dt` feels.
pub fn share(mean_tau: f64, dt: f64) -> f64 {
    (dt / (TAUS_PER_STEP * mean_tau)).min(1.0)
}

/// q and C u at the owned vertices.
#[derive(Clone)]
struct Level {
    pressure: Vec<f64>,
    divergence: Vec<f64>,
}

pub struct Relaxation {
    now: Level,
    before: Level,
    /// Where a step's measurement leaves C u'.
    pub new_divergence: Vec<f64>,
}

/// What the stabilisation did in a step.
pub struct Work {
    /// p'.C u', which it adds to the kinetic energy per time, and the part q'.D q' of that which is lost for good.
    pub power: f64,
    pub dissipated: f64,
    /// (|q'|^2 + |2 q' - q|^2) / 4 in the norm of -D. Times T, that is the energy which it holds under BDF2.
    pub stored: f64,
}

impl Relaxation {
    /// The values that a checkpoint holds for each vertex.
    pub const WIDTH: usize = 4;

    /// The first step then removes all of the initial divergence.
    pub fn new(vertices: usize) -> Self {
        let level = Level { pressure: vec![0.0; vertices], divergence: vec![0.0; vertices] };
        Self { now: level.clone(), before: level, new_divergence: vec![0.0; vertices] }
    }

    /// Adds kappa (1 - share) C s to the residual of the continuity rows. `areas` is 1 / kappa.
    pub fn add_memory(&self, share: f64, history: f64, areas: &[f64], continuity: &mut [f64]) {
        let divergences = self.now.divergence.iter().zip(&self.before.divergence);
        for ((residual, area), (now, before)) in continuity.iter_mut().zip(areas).zip(divergences) {
            *residual += (1.0 - share) * (now + history * (now - before)) / area;
        }
    }

    /// Moves on to the step that gave `pressure` and `new_divergence`. Collective.
    pub fn advance(&mut self, comm: Comm, share: f64, history: f64, pressure: &[f64]) -> Work {
        let (Level { pressure: q, divergence: old_divergence }, new_divergence) = (&self.now, &self.new_divergence);
        let mut extrapolated = 0.0;
        for (i, slot) in self.before.pressure.iter_mut().enumerate() {
            *slot = share * pressure[i] + (1.0 - share) * (q[i] + history * (q[i] - *slot));
            extrapolated += (2.0 * *slot - q[i]) * (2.0 * new_divergence[i] - old_divergence[i]);
        }
        std::mem::swap(&mut self.before.divergence, &mut self.new_divergence);
        std::mem::swap(&mut self.before, &mut self.now);
        let Level { pressure: q, divergence } = &self.now;
        let [power, dissipated, extrapolated] =
            comm.sum([inner(pressure, divergence), inner(q, divergence), extrapolated]);
        // Only the solver's tolerance can make q.D q positive.
        Work { power, dissipated: dissipated.min(0.0), stored: -0.25 * (dissipated + extrapolated) }
    }

    pub fn save(&self) -> Vec<f64> {
        let planes = [&self.now.pressure, &self.now.divergence, &self.before.pressure, &self.before.divergence];
        (0..self.new_divergence.len()).flat_map(|vertex| planes.map(|plane| plane[vertex])).collect()
    }

    pub fn resume(&mut self, saved: &[f64]) {
        let Self { now, before, .. } = self;
        let planes = [&mut now.pressure, &mut now.divergence, &mut before.pressure, &mut before.divergence];
        for (k, plane) in planes.into_iter().enumerate() {
            plane.iter_mut().zip(saved.chunks_exact(Self::WIDTH)).for_each(|(value, row)| *value = row[k]);
        }
    }
}
