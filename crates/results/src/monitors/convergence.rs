//! The columns `iterations` and `change`, and the end of a run by `time.until_steady`.

use serde::{Deserialize, Serialize};

use super::monitor::{Built, Flow, Monitor, Row, Saved};
use crate::Result;
use crate::case::Case;
use crate::mesh::Mesh;
use crate::output::Summary;
use crate::physics::ProblemData;

/// Where the pressure balances the forces, the first solve leaves speeds below this share of those that they could drive.
const REST: f64 = 1e-8;
/// A flow as slow as that is a true one if it grows this much beyond its first step, which takes a few steps to show.
const GROWTH: f64 = 4.0;
const STEPS_TO_GROW: u64 = 10;
/// Each look at the data to come is this much further ahead than the last.
const LOOK_FURTHER: f64 = 1.03;
const KEY: &str = "convergence";

#[derive(Default, Serialize, Deserialize)]
struct State {
    change: f64,
    /// The largest speed that the data could drive so far.
    driven_speed: f64,
    /// The top speed after the first step.
    first_speed: f64,
}

struct Convergence<'a> {
    data: ProblemData<'a>,
    state: State,
    time: f64,
    /// The data are known to change until then.
    restless_until: f64,
    is_steady: bool,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let data = ProblemData::new(case, mesh)?;
    Ok(Some(Box::new(Convergence { data, state: State::default(), time: 0.0, restless_until: 0.0, is_steady: false })))
}

impl Convergence<'_> {
    fn has_data_in_time(&self) -> bool {
        self.data.depends_on_time() || self.data.case.scalars_depend_on_time()
    }

    /// |u' - u| / (dt |u'|), or 0 at rest. Collective.
    fn change(&mut self, flow: &Flow) -> Result<f64> {
        // Only its order of magnitude matters, so a look now and then will do.
        if flow.step == 1 || flow.step.is_power_of_two() && self.data.depends_on_time() {
            self.state.driven_speed = self.state.driven_speed.max(self.data.speed(flow.time)?);
        }
        let (measures, state) = (flow.scheme.measures(), &mut self.state);
        if flow.step == 1 {
            state.first_speed = measures.max_speed;
        }
        let noise = REST * state.driven_speed;
        if measures.max_speed <= (GROWTH * state.first_speed).clamp(1e-4 * noise, noise) || measures.energy <= 0.0 {
            return Ok(0.0);
        }
        Ok((measures.change_square / (2.0 * measures.energy)).sqrt() / flow.dt)
    }

    /// Whether the data, too, change by less than `limit` from now on. A flow that only waits for a pulse is not steady.
    /// Collective.
    fn data_have_settled(&mut self, flow: &Flow, limit: f64) -> Result<bool> {
        let (case, now) = (self.data.case, self.time);
        if !self.has_data_in_time() {
            return Ok(true);
        } else if now < self.restless_until {
            return Ok(false);
        }
        let (present, nu, end) =
            (self.data.driving(now)?, case.flow.viscosity_at(now)?, case.time.end().unwrap_or(now));
        let widths: Vec<f64> = flow.scheme.scalars().iter().map(|scalar| scalar.widest).collect();
        let (mut earlier, mut ahead) = (now, flow.dt);
        while earlier < end {
            let later = end.min(now + ahead);
            let change = self.data.driving_change(now, later)?;
            let pairs = [
                (change.velocity, present.velocity),
                (change.traction, present.traction),
                (change.force, present.force),
                ((case.flow.viscosity_at(later)? - nu).abs(), nu),
            ];
            // However far ahead, a change of a percent is one that the flow will follow.
            let share = (limit * (later - now)).min(0.01);
            let mut pairs = pairs.into_iter().chain(self.data.scalar_changes(now, later, &widths)?);
            if pairs.any(|(change, size)| change > share * size) {
                self.restless_until = earlier;
                return Ok(false);
            }
            (earlier, ahead) = (later, (ahead * LOOK_FURTHER).max(ahead + flow.dt));
        }
        Ok(true)
    }
}

impl Monitor for Convergence<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        let time = &self.data.case.time;
        self.time = flow.time;
        if time.is_steady() {
            self.state.change = flow.iteration_change.unwrap_or(0.0);
        } else if !flow.is_start {
            let scalars = flow.scheme.scalars().iter().map(|scalar| scalar.change / flow.dt);
            self.state.change = scalars.fold(self.change(flow)?, f64::max);
            if let Some(limit) = time.until_steady {
                let is_met = self.state.change < limit && (self.state.change > 0.0 || flow.step >= STEPS_TO_GROW);
                self.is_steady = is_met && self.data_have_settled(flow, limit)?;
            }
        }
        row.push(&["iterations"], flow.iterations as f64);
        row.push(&["change"], self.state.change);
        Ok(())
    }

    fn ends_run(&self) -> bool {
        self.is_steady
    }

    fn summarise(&self, summary: &mut Summary) {
        (summary.steady, summary.change) =
            (self.is_steady, Some(self.state.change).filter(|change| change.is_finite()));
    }

    fn save(&self, saved: &mut Saved) {
        saved.put(KEY, &(&self.state, self.is_steady));
    }

    fn resume(&mut self, saved: &Saved) {
        let was_steady: bool;
        (self.state, was_steady) = saved.get(KEY).unwrap_or_default();
        let is_met = self.data.case.time.until_steady.is_some_and(|limit| self.state.change < limit);
        // Data in time were looked at only up to the end that the run had then.
        self.is_steady = was_steady && is_met && !self.has_data_in_time();
    }

    fn forget_flow(&mut self) {
        self.is_steady = false;
    }
}
