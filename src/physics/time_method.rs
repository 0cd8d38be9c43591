//! The time methods, as weights of the present state u and of the one before it.
//!
//! Every step has the form of a theta step from a starting state s:
//!
//! ```text
//! (u' - s) / implicit_dt + F(w, theta u' + (1 - theta) s) = 0
//! s = u + history (u - before),    w = u + reach (u - before)
//! ```
//! where w is the advecting velocity. The theta method has s = u, and BDF2 has theta = 1.

use std::collections::BTreeMap;

use crate::case::{Case, Convection, TimeMethod};
use crate::mesh::Mesh;

/// BDF2 starts afresh when a step is this much longer than the last, whose round-off it would magnify.
const LARGEST_STEP_RATIO: f64 = 3.0;

/// The method of a run in time. Crank-Nicolson never damps the mode that alternates from step to step, and the stiff
/// cells at a boundary excite it.
pub fn time_method(case: &Case, mesh: &Mesh) -> Option<TimeMethod> {
    let automatic = if mesh.labels.patches.is_empty() { TimeMethod::Theta } else { TimeMethod::Bdf2 };
    (!case.time.is_steady()).then(|| case.time.method.unwrap_or(automatic))
}

/// One time step, from `time` to `time + dt`.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub time: f64,
    pub dt: f64,
    /// The share of the step at which its pressure and its data are taken.
    pub theta: f64,
    method: TimeMethod,
    convection: Convection,
}

/// The numbers of the formula above.
#[derive(Clone, Copy, Debug)]
pub struct Weights {
    pub implicit_dt: f64,
    pub history: f64,
    pub reach: f64,
}

impl Step {
    /// The step that follows `steps_before` others.
    pub fn new(case: &Case, mesh: &Mesh, steps_before: u64, time: f64, dt: f64) -> Self {
        let method = time_method(case, mesh).unwrap_or(TimeMethod::Theta);
        let is_implicit = method == TimeMethod::Bdf2 || steps_before < case.time.euler_steps;
        let theta = if is_implicit { 1.0 } else { case.time.theta };
        Self { time, dt, theta, method, convection: case.time.convection }
    }

    /// A step that needs no earlier state.
    pub fn backward_euler(time: f64, dt: f64) -> Self {
        Self { time, dt, theta: 1.0, method: TimeMethod::Theta, convection: Convection::Lagged }
    }

    /// The time of the step's pressure, force and viscosity.
    pub fn middle(&self) -> f64 {
        self.time + self.theta * self.dt
    }

    pub fn end(&self) -> f64 {
        self.time + self.dt
    }

    /// The same step, for a scheme whose method has a theta of its own.
    pub fn with_theta(self, theta: f64) -> Self {
        Self { theta, ..self }
    }

    /// `previous_dt` is 0 before the first step, which BDF2 takes by backward Euler.
    fn weights(&self, previous_dt: f64) -> Weights {
        let ratio = self.dt / previous_dt;
        let lagged = Weights { implicit_dt: self.dt, history: 0.0, reach: 0.0 };
        match self.method {
            TimeMethod::Theta if previous_dt > 0.0 && self.convection == Convection::Extrapolated => {
                Weights { reach: self.theta * self.dt / previous_dt, ..lagged }
            }
            TimeMethod::Bdf2 if ratio <= LARGEST_STEP_RATIO => Weights {
                implicit_dt: self.dt * (1.0 + ratio) / (1.0 + 2.0 * ratio),
                history: ratio * ratio / (1.0 + 2.0 * ratio),
                reach: ratio,
            },
            _ => lagged,
        }
    }
}

/// The step between a scheme's present state and the one before it.
#[derive(Clone, Copy, Debug)]
pub struct History {
    /// 0 before the first step, and in a steady flow.
    pub dt: f64,
    pub theta: f64,
}

impl History {
    pub const START: Self = Self { dt: 0.0, theta: 1.0 };

    /// The weights of the two states in the next step.
    pub fn weights(&self, step: &Step) -> Weights {
        step.weights(self.dt)
    }

    pub fn record(&mut self, step: &Step) {
        *self = Self { dt: step.dt, theta: step.theta };
    }

    /// How far the present pressure lags behind the velocity, in steps.
    pub fn pressure_lag(&self) -> f64 {
        1.0 - self.theta
    }

    pub fn save(&self, scalars: &mut BTreeMap<String, f64>) {
        scalars.extend([("last_dt".into(), self.dt), ("last_theta".into(), self.theta)]);
    }

    /// `None` if the scalars of a checkpoint lack it. In the first release, `afc` had its own name for the step, and only
    /// `hybrid` stored a theta.
    pub fn resume(case: &Case, scalars: &BTreeMap<String, f64>) -> Option<Self> {
        let dt = *scalars.get("last_dt").or(scalars.get("previous_dt"))?;
        Some(Self { dt, theta: scalars.get("last_theta").copied().unwrap_or(case.time.theta) })
    }
}

/// The products, in the scheme's mass norm, that the energy balance of a BDF2 step needs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bdf2Products {
    /// (u' - u) . u'
    pub change: f64,
    /// (u - before) . u'
    pub previous_change: f64,
}

impl Bdf2Products {
    /// What the method itself adds to the energy: its `gain` in the step, less the work of the time derivative on u'.
    pub fn added_energy(&self, dt: f64, weights: Weights, gain: f64) -> f64 {
        gain - dt / weights.implicit_dt * (self.change - weights.history * self.previous_change)
    }

    /// (|u'|^2 + |2 u' - u|^2) / 4, in which the method is stable, from the new `energy` and its `gain` in the step.
    pub fn method_energy(&self, energy: f64, gain: f64) -> f64 {
        energy + self.change - 0.5 * gain
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bdf2_differentiates_a_parabola_and_extrapolates_a_line_with_any_steps() {
        for (previous_dt, dt) in [(0.1, 0.1), (0.1, 0.25), (0.3, 1e-4)] {
            let step =
                Step { time: 1.0, dt, theta: 1.0, method: TimeMethod::Bdf2, convection: Convection::Extrapolated };
            let Weights { implicit_dt, history, reach } = step.weights(previous_dt);
            let [before, now, next] = [1.0 - previous_dt, 1.0, 1.0 + dt];
            let start = now * now + history * (now * now - before * before);
            assert!(((next * next - start) / implicit_dt - 2.0 * next).abs() < 1e-10);
            assert!((now + reach * (now - before) - next).abs() < 1e-14);
        }
    }
}
