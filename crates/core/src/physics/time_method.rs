//! The time methods, as weights of the present state u and of the two before it.
//!
//! Every step has the form of a theta step from a starting state s:
//!
//! ```text
//! (u' - s) / implicit_dt + F(w, theta u' + (1 - theta) s) = 0
//! ```
//! where s and the advecting velocity w are each a `Blend`. The theta method has s = u, and BDF2 and BDF3 have theta = 1.

use std::collections::BTreeMap;
use std::ops::{Add, Mul, Sub};

use crate::case::{Case, Convection, TimeMethod};
use crate::mesh::Mesh;

/// BDF starts afresh when a step is this much longer than the last, whose round-off it would magnify.
const LARGEST_STEP_RATIO: f64 = 3.0;
/// BDF3 takes its first step in parts that double, so that backward Euler covers only 2 to minus this power of it.
const START_HALVINGS: i32 = 7;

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

/// The state u + self[0] (u - before) + self[1] (before - older).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Blend(pub [f64; 2]);

impl Blend {
    pub const PRESENT: Self = Self([0.0; 2]);

    #[inline(always)]
    pub fn of<T>(self, now: T, before: T, older: T) -> T
    where
        T: Copy + Add<Output = T> + Sub<Output = T> + Mul<f64, Output = T>,
    {
        now + (now - before) * self.0[0] + (before - older) * self.0[1]
    }
}

/// The numbers of the formula above.
#[derive(Clone, Copy, Debug)]
pub struct Weights {
    pub implicit_dt: f64,
    pub start: Blend,
    pub advecting: Blend,
}

impl Step {
    /// The step that follows `steps_before` others.
    pub fn new(case: &Case, mesh: &Mesh, steps_before: u64, time: f64, dt: f64) -> Self {
        let method = time_method(case, mesh).unwrap_or(TimeMethod::Theta);
        let is_implicit = method != TimeMethod::Theta || steps_before < case.time.euler_steps;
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

    /// The same step by BDF2.
    pub fn by_bdf2(self) -> Self {
        Self { theta: 1.0, method: TimeMethod::Bdf2, ..self }
    }

    /// The parts in which a scheme takes it: the step itself, unless BDF3 must start afresh after one of `last_dt`.
    pub fn parts(self, last_dt: f64) -> impl Iterator<Item = Self> {
        let halvings =
            if self.dt > LARGEST_STEP_RATIO * last_dt && self.method == TimeMethod::Bdf3 { START_HALVINGS } else { 0 };
        (-halvings..=0).map(move |power| {
            let from = if power == -halvings { 0.0 } else { 2f64.powi(power - 1) };
            Self { time: self.time + from * self.dt, dt: (2f64.powi(power) - from) * self.dt, ..self }
        })
    }
}

/// The steps between a scheme's present state and those before it.
#[derive(Clone, Copy, Debug)]
pub struct History {
    /// 0 before the first step, and in a steady flow.
    pub dt: f64,
    pub theta: f64,
    /// The step before that, or 0 if the older state is not known.
    pub earlier_dt: f64,
}

impl History {
    pub const START: Self = Self { dt: 0.0, theta: 1.0, earlier_dt: 0.0 };

    /// How many of the earlier states can serve a step of `dt`.
    fn usable(&self, dt: f64) -> usize {
        let ratios = [dt / self.dt, self.dt / self.earlier_dt];
        ratios.into_iter().take_while(|&ratio| ratio <= LARGEST_STEP_RATIO).count()
    }

    /// The polynomial through the usable states, at the time `ahead` of the present one.
    pub fn extrapolation(&self, ahead: f64) -> Blend {
        let (last, earlier) = (self.dt, self.earlier_dt);
        let bend = ahead * (ahead + last) / (last + earlier);
        match self.usable(ahead) {
            0 => Blend::PRESENT,
            1 => Blend([ahead / last, 0.0]),
            _ => Blend([(ahead + bend) / last, -bend / earlier]),
        }
    }

    /// The weights of the states in the next step. BDF lowers its order while it has too few.
    pub fn weights(&self, step: &Step) -> Weights {
        let (dt, ratio) = (step.dt, step.dt / self.dt);
        let lagged = Weights { implicit_dt: dt, start: Blend::PRESENT, advecting: Blend::PRESENT };
        match (step.method, self.usable(dt)) {
            (TimeMethod::Theta, _) if self.dt > 0.0 && step.convection == Convection::Extrapolated => {
                Weights { advecting: Blend([step.theta * dt / self.dt, 0.0]), ..lagged }
            }
            (TimeMethod::Theta, _) | (_, 0) => lagged,
            (TimeMethod::Bdf2, _) | (_, 1) => Weights {
                implicit_dt: dt * (1.0 + ratio) / (1.0 + 2.0 * ratio),
                start: Blend([ratio * ratio / (1.0 + 2.0 * ratio), 0.0]),
                advecting: Blend([ratio, 0.0]),
            },
            (TimeMethod::Bdf3, _) => {
                // The slope of the cubic through the new state and those at the times a, b and c before it.
                let (a, b, c) = (dt, dt + self.dt, dt + self.dt + self.earlier_dt);
                let implicit_dt = 1.0 / (1.0 / a + 1.0 / b + 1.0 / c);
                let before = -implicit_dt * a * c / (b * self.dt * self.earlier_dt);
                let older = implicit_dt * a * b / (c * (self.dt + self.earlier_dt) * self.earlier_dt);
                Weights { implicit_dt, start: Blend([-before - older, -older]), advecting: self.extrapolation(dt) }
            }
        }
    }

    pub fn record(&mut self, step: &Step) {
        *self = Self { dt: step.dt, theta: step.theta, earlier_dt: self.dt };
    }

    /// How far the present pressure lags behind the velocity, in steps.
    pub fn pressure_lag(&self) -> f64 {
        1.0 - self.theta
    }

    pub fn save(&self, scalars: &mut BTreeMap<String, f64>) {
        let values = [("last_dt", self.dt), ("last_theta", self.theta), ("earlier_dt", self.earlier_dt)];
        scalars.extend(values.map(|(name, value)| (name.into(), value)));
    }

    /// `None` if the scalars of a checkpoint lack it. In the first release, `afc` had its own name for the step, and only
    /// `hybrid` stored a theta.
    pub fn resume(case: &Case, scalars: &BTreeMap<String, f64>) -> Option<Self> {
        let dt = *scalars.get("last_dt").or(scalars.get("previous_dt"))?;
        let or = |name: &str, default: f64| scalars.get(name).copied().unwrap_or(default);
        Some(Self { dt, theta: or("last_theta", case.time.theta), earlier_dt: or("earlier_dt", 0.0) })
    }
}

/// The products, in the scheme's mass norm, that the energy balance of a BDF step needs.
#[derive(Clone, Copy, Debug, Default)]
pub struct BdfProducts {
    /// (u' - u) . u'
    pub change: f64,
    /// (s - u) . u'
    pub head_start: f64,
}

impl BdfProducts {
    /// What the method itself adds to the energy: its `gain` in the step, less the work of the time derivative on u'.
    pub fn added_energy(&self, dt: f64, weights: Weights, gain: f64) -> f64 {
        gain - dt / weights.implicit_dt * (self.change - self.head_start)
    }

    /// (|u'|^2 + |2 u' - u|^2) / 4, in which BDF2 is stable, from the new `energy` and its `gain` in the step.
    pub fn method_energy(&self, energy: f64, gain: f64) -> f64 {
        energy + self.change - 0.5 * gain
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bdf_differentiates_and_extrapolates_polynomials_with_any_steps() {
        for (method, order) in [(TimeMethod::Bdf2, 2), (TimeMethod::Bdf3, 3)] {
            for (earlier_dt, last_dt, dt) in [(0.1, 0.1, 0.1), (0.2, 0.1, 0.25), (0.15, 0.3, 1e-4)] {
                let step = Step { time: 1.0, dt, theta: 1.0, method, convection: Convection::Extrapolated };
                let weights = History { dt: last_dt, theta: 1.0, earlier_dt }.weights(&step);
                let powers = |power| [1.0 + dt, 1.0, 1.0 - last_dt, 1.0 - last_dt - earlier_dt].map(|t| t.powi(power));
                let ([next, now, before, older], lower) = (powers(order), powers(order - 1));
                let slope = (next - weights.start.of(now, before, older)) / weights.implicit_dt;
                assert!((slope - f64::from(order) * lower[0]).abs() < 1e-10);
                assert!((weights.advecting.of(lower[1], lower[2], lower[3]) - lower[0]).abs() < 1e-14);
            }
        }
    }
}
