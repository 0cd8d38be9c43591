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
use crate::physics::Blend;
use crate::simd::inner;
use crate::simd::vectors::update;

/// A step feels at most dt over this of the mean tau. That is all of it from a Courant number of about 0.4 on.
const TAUS_PER_STEP: f64 = 4.0;

/// The share of D that a step of `dt` feels. For third order, T must not depend on dt.
pub fn share(mean_tau: f64, dt: f64, is_third_order: bool) -> f64 {
    (dt / (TAUS_PER_STEP * mean_tau + if is_third_order { dt } else { 0.0 })).min(1.0)
}

/// q and C u at the owned vertices.
#[derive(Clone)]
struct Level {
    pressure: Vec<f64>,
    divergence: Vec<f64>,
}

pub struct Relaxation {
    /// The present one first, and as many before it as the time method uses.
    levels: Vec<Level>,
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
    /// The first step then removes all of the initial divergence.
    pub fn new(vertices: usize, levels: usize) -> Self {
        let level = Level { pressure: vec![0.0; vertices], divergence: vec![0.0; vertices] };
        Self { levels: vec![level; levels], new_divergence: vec![0.0; vertices] }
    }

    /// Takes over a state of another stabilisation, whose divergence has just been measured, without a jolt.
    pub fn start_from(&mut self, pressure: &[f64]) {
        self.levels.fill(Level { pressure: pressure.to_vec(), divergence: self.new_divergence.clone() });
    }

    /// Adds kappa (1 - share) C s to the residual of the continuity rows. `areas` is 1 / kappa.
    pub fn add_memory(&self, share: f64, start: Blend, areas: &[f64], continuity: &mut [f64]) {
        let [now, before, older] = [0, 1, self.levels.len() - 1].map(|k| &self.levels[k].divergence[..]);
        update(continuity, [now, before, older, areas], |residual, [now, before, older, area]| {
            residual + (1.0 - share) * start.of(now, before, older) / area
        });
    }

    /// The present q.
    pub fn pressure(&self) -> &[f64] {
        &self.levels[0].pressure
    }

    /// Moves on to the step that gave `pressure` and `new_divergence`. Collective.
    pub fn advance(&mut self, comm: Comm, share: f64, start: Blend, pressure: &[f64]) -> Work {
        let has_older = self.levels.len() > 2;
        // The oldest level becomes the newest.
        self.levels.rotate_right(1);
        let (new, earlier) = self.levels.split_at_mut(1);
        let (Level { pressure: q, divergence }, now) = (&mut new[0], &earlier[0]);
        std::mem::swap(divergence, &mut self.new_divergence);
        let (before, mut extrapolated) = (&earlier[earlier.len() - 1].pressure, 0.0);
        for (i, slot) in q.iter_mut().enumerate() {
            let started = start.of(now.pressure[i], if has_older { before[i] } else { *slot }, *slot);
            *slot = share * pressure[i] + (1.0 - share) * started;
            extrapolated += (2.0 * *slot - now.pressure[i]) * (2.0 * divergence[i] - now.divergence[i]);
        }
        let [power, dissipated, extrapolated] =
            comm.sum([inner(pressure, divergence), inner(q, divergence), extrapolated]);
        // Only the solver's tolerance can make q.D q positive.
        Work { power, dissipated: dissipated.min(0.0), stored: -0.25 * (dissipated + extrapolated) }
    }

    /// The values that `save` gives for each vertex.
    pub fn width(&self) -> usize {
        2 * self.levels.len()
    }

    pub fn save(&self) -> Vec<f64> {
        let at = |vertex: usize| {
            self.levels.iter().flat_map(move |level| [level.pressure[vertex], level.divergence[vertex]])
        };
        (0..self.new_divergence.len()).flat_map(at).collect()
    }

    /// Takes the levels that both have, from values of the given `width`.
    pub fn resume(&mut self, saved: &[f64], width: usize) {
        let planes = self.levels.iter_mut().flat_map(|level| [&mut level.pressure, &mut level.divergence]);
        for (k, plane) in planes.take(width).enumerate() {
            plane.iter_mut().zip(saved.chunks_exact(width)).for_each(|(value, row)| *value = row[k]);
        }
    }
}
