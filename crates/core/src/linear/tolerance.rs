//! When a linear solve is done, by one rule.

/// Below this Courant number a step changes the velocity so little that the tolerance follows the change. The pressure is
/// that change over dt, and would otherwise be lost in the tolerance.
const SMALL_COURANT: f64 = 1e-3;
/// The share with which forces count. The pressure may balance them, as it does gravity, and leave a far slower flow.
const FORCE_SHARE: f64 = 1e-4;
/// The loosest rtol that decides whether an outer iteration may skip a solve.
const SKIPPING_RTOL: f64 = 1e-9;

/// The norms that decide the tolerance of a system whose rows all have the unit of its solution.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    /// Of the first guess.
    pub residual: f64,
    pub solution: f64,
    pub forces: f64,
    /// Of the time step, if the system has a pressure.
    pub courant: Option<f64>,
    /// The share of `residual` that may be left, where an outer iteration corrects it.
    pub slack: f64,
    /// A guess that passes is still improved by this factor. Left alone, its error would grow by extrapolation, and
    /// the part of it in the divergence would come back in the pressure, divided by dt.
    pub least_gain: f64,
    /// The relative tolerance that would do for this step, if the user has given none.
    pub sufficient: f64,
}

/// The relative tolerance that a step of second order needs. It is small beside the step's own error, which the velocity's
/// relative `third_difference` in time measures, and beside the share of the energy that the step has `dissipated`.
pub fn sufficient_tolerance(third_difference: f64, dissipated: f64) -> f64 {
    // `max` turns the NaN of a fluid at rest into zero.
    (1e-2 * third_difference.max(0.0)).min(2e-4 * dissipated.max(0.0)).min(1e-6)
}

impl Tolerance {
    /// The tolerance that is relative to the first residual alone.
    pub fn new(residual: f64) -> Self {
        Self { residual, solution: 0.0, forces: 0.0, courant: None, slack: 0.0, least_gain: 2.0, sufficient: 0.0 }
    }

    /// The residual to reach, or `None` if the guess needs no improvement.
    pub fn target(&self, rtol: f64) -> Option<f64> {
        let step_share = self.courant.map_or(1.0, |courant| (courant / SMALL_COURANT).min(1.0));
        let allowed = rtol * (step_share * self.solution).max(FORCE_SHARE * self.forces).max(self.residual);
        let round_off = 2.0 * f64::EPSILON * self.solution.max(self.forces);
        // An outer iteration takes a skipped solve for its own convergence, so a loose rtol must not skip more.
        let strictness = if self.slack > 0.0 { (SKIPPING_RTOL / rtol).min(1.0) } else { 1.0 };
        let negligible = round_off.max(2e-3 / self.least_gain * allowed * strictness);
        let wanted = allowed.max(round_off).max(self.slack * self.residual).min(self.residual / self.least_gain);
        (self.residual > negligible).then_some(wanted.max(0.5 * negligible))
    }
}
