//! When a linear solve is done, by one rule.

/// Below this Courant number a step changes the velocity so little that the tolerance follows the change. The pressure is
/// that change over dt, and would otherwise be lost in the tolerance.
const SMALL_COURANT: f64 = 1e-3;
/// The share with which forces count. The pressure may balance them, as it does gravity, and leave a far slower flow.
const FORCE_SHARE: f64 = 1e-4;

/// The norms that decide the tolerance of a system whose rows all have the unit of a velocity.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tolerance {
    /// Of the first guess.
    pub residual: f64,
    pub velocity: f64,
    pub forces: f64,
    /// Of the time step, or `None` in a steady flow.
    pub courant: Option<f64>,
    /// The share of `residual` that may be left, where an outer iteration corrects it.
    pub slack: f64,
}

impl Tolerance {
    /// The residual to reach, or `None` if the guess is as good as it can be.
    pub fn target(&self, rtol: f64) -> Option<f64> {
        let step_share = self.courant.map_or(1.0, |courant| (courant / SMALL_COURANT).min(1.0));
        let allowed = rtol * (step_share * self.velocity).max(FORCE_SHARE * self.forces).max(self.residual);
        let round_off = 2.0 * f64::EPSILON * self.velocity.max(self.forces);
        // A guess that just passes still gets an iteration. Left alone, its error would grow by extrapolation, and
        // the part of it in the divergence would come back in the pressure, divided by dt.
        (self.residual > round_off.max(1e-3 * allowed))
            .then(|| allowed.max(round_off).max(self.slack * self.residual).min(0.5 * self.residual))
    }
}
