//! The simulated time.

use serde::{Deserialize, Serialize};

/// The share of a step by which the last one may be longer, so that no sliver of a step is left.
const STRETCH: f64 = 1e-6;

/// Times are multiples of the step from where it last changed, so that round-off does not add up.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Clock {
    pub step: u64,
    pub time: f64,
    /// The length of the last step.
    pub dt: f64,
    /// The length that was asked for it, before it was fitted to the end.
    pub wanted: f64,
    anchor_step: u64,
    anchor_time: f64,
}

/// How far two times near `time` may differ and be the same. A step that is derived from h has h's round-off.
pub fn round_off(time: f64, dt: f64) -> f64 {
    (1e-12 * time).min(1e-3 * dt)
}

impl Clock {
    /// The clock after a step of `wanted`, or of what is left until `end`.
    pub fn after(self, wanted: f64, end: f64) -> Self {
        let (left, slack) = (end - self.time, round_off(end, wanted));
        let is_last = left <= wanted * (1.0 + STRETCH) + slack;
        let dt = if is_last && (left - wanted).abs() > slack { left } else { wanted };
        let (anchor_step, anchor_time) =
            if dt == self.dt { (self.anchor_step, self.anchor_time) } else { (self.step, self.time) };
        let time = if is_last { end } else { anchor_time + (self.step + 1 - anchor_step) as f64 * dt };
        Self { step: self.step + 1, time, dt, wanted, anchor_step, anchor_time }
    }

    /// The clock after an iteration of a steady solve, in which no time passes.
    pub fn after_iteration(self) -> Self {
        Self { step: self.step + 1, ..self }
    }

    pub fn has_reached(&self, end: f64) -> bool {
        self.time >= end - round_off(end, self.wanted)
    }

    /// The number of steps of `dt` from 0 to `end`.
    pub fn steps_to(end: f64, dt: f64) -> f64 {
        ((end - round_off(end, dt)) / dt - STRETCH).ceil().max(f64::from(end > 0.0))
    }

    /// Whether a multiple of `interval` has been reached since the time `earlier`.
    pub fn has_passed_multiple(&self, interval: f64, earlier: f64) -> bool {
        let count = |time: f64| ((time + STRETCH * self.wanted + round_off(time, self.wanted)) / interval).floor();
        interval < self.dt || count(self.time) > count(earlier)
    }
}

impl std::fmt::Display for Clock {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { step, time, .. } = self;
        if self.wanted > 0.0 { write!(f, "step {step}, at t = {time:?}") } else { write!(f, "iteration {step}") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(dt: f64, end: f64) -> Vec<Clock> {
        let next = |clock: &Clock| (!clock.has_reached(end)).then(|| clock.after(dt, end));
        std::iter::successors(Some(Clock::default()), next).skip(1).collect()
    }

    #[test]
    fn round_off_leaves_no_sliver_and_changes_no_step() {
        for (dt, end, steps) in [(0.1, 1.0, 10), (0.1, 0.3, 3), (0.5 / 300.0 * (1.0 - 4e-14), 50.0, 30_000)] {
            let ticks = ticks(dt, end);
            assert_eq!((ticks.len(), Clock::steps_to(end, dt), ticks[steps - 1].time), (steps, steps as f64, end));
            assert!(ticks.iter().all(|clock| clock.dt == dt));
        }
    }

    #[test]
    fn the_last_step_is_shortened_and_a_later_end_goes_on_from_it() {
        let last = ticks(0.4, 1.0)[2];
        assert_eq!((last.time, last.dt, Clock::steps_to(1.0, 0.4)), (1.0, 1.0 - 0.8, 3.0));
        assert_eq!(last.after(0.4, 5.0).time, 1.4);
        assert_eq!((ticks(1e9, 1.0).len(), Clock::steps_to(1.0, 1e9)), (1, 1.0));
        assert_eq!((ticks(0.1, 0.0).len(), Clock::steps_to(0.0, 0.1)), (0, 0.0));
    }

    #[test]
    fn every_multiple_of_an_interval_is_met_once() {
        let ticks = ticks(0.01, 3.0);
        let due = ticks.windows(2).filter(|pair| pair[1].has_passed_multiple(0.1, pair[0].time));
        assert!(due.map(|pair| pair[1].step).eq((1..=30).map(|k| 10 * k)));
    }
}
