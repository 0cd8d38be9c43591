//! Warns of a speed far beyond what the data can drive.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::case::Case;
use crate::fem::{CellMap, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::norm;
use crate::monitors::monitor::{Built, Flow, Monitor, Row, Saved};
use crate::output::Summary;
use crate::physics::ProblemData;
use crate::schemes::Solution;

/// Vortices that merge or stretch reach two or three times the speed that made them.
const FAR_BEYOND: f64 = 5.0;
/// The data are looked at again whenever the top speed has grown by this factor.
const GROWTH: f64 = 1.1;
const KEY: &str = "speed_watch";

#[derive(Default, Serialize, Deserialize)]
struct State {
    /// The largest speed that the initial state and the data have accounted for, and the top speed at the last look.
    explained: f64,
    seen: f64,
    has_warned: bool,
}

struct SpeedWatch<'a> {
    mesh: &'a Mesh,
    data: ProblemData<'a>,
    state: State,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    Ok(Some(Box::new(SpeedWatch { mesh, data: ProblemData::new(case, mesh)?, state: State::default() })))
}

impl SpeedWatch<'_> {
    /// The largest difference between the mean pressures on two boundaries that fluid may cross. Collective.
    fn pressure_drop(&self, solution: &dyn Solution) -> f64 {
        let (geometry, rules) = (&self.mesh.geometry, Rules::facets(1));
        let mut shares = vec![[0.0; 2]; self.mesh.labels.patches.len()];
        for (cell, facet, patch) in geometry.boundary_facets(geometry.owned_cells) {
            if !self.data.condition(patch).kind.is_wall() {
                let map = CellMap::new(geometry, cell);
                let (centre, weight) = rules.of(map.kind)[0];
                let on = map.on_facet(facet, centre);
                let (area, [total_area, load]) = (weight * norm(on.normal), shares[patch]);
                shares[patch] = [total_area + area, load + area * solution.sample(cell, on.xi).pressure];
            }
        }
        let mut sums = shares.clone();
        self.mesh.comm.sum_into(shares.as_flattened(), sums.as_flattened_mut());
        let means = || sums.iter().filter(|[area, _]| *area > 0.0).map(|[area, load]| load / area);
        (means().fold(f64::NEG_INFINITY, f64::max) - means().fold(f64::INFINITY, f64::min)).max(0.0)
    }

    /// The most that the data can have given by now. Collective.
    fn drivable_speed(&self, flow: &Flow) -> Result<f64> {
        let (case, [low, high]) = (self.data.case, self.mesh.bounds);
        let driving = self.data.driving(flow.time)?;
        let shortest = (0..self.mesh.dim).map(|k| high[k] - low[k]).fold(f64::INFINITY, f64::min);
        let acceleration = driving.force + 2.0 * driving.traction / shortest;
        let mut duration = if case.time.is_steady() { f64::INFINITY } else { flow.time };
        if case.time.is_steady() || self.data.has_friction() {
            duration = duration.min(self.mesh.size().powi(2) / (8.0 * case.flow.viscosity_at(flow.time)?));
        }
        // A nozzle speeds an inflow up, but by Bernoulli's law that takes a pressure at the inlet.
        let bulk_drop = norm(flow.scheme.measures().bulk_force) * self.mesh.size();
        let drop = self.pressure_drop(flow.scheme.solution()) + bulk_drop;
        let through_nozzle = (driving.velocity.powi(2) + 2.0 * drop).sqrt();
        Ok(through_nozzle + acceleration * duration)
    }

    fn check(&mut self, flow: &Flow) -> Result<()> {
        let speed = flow.scheme.measures().max_speed;
        if self.state.has_warned || speed <= GROWTH * self.state.seen {
            return Ok(());
        }
        let explained = self.state.explained.max(self.drivable_speed(flow)?);
        let has_warned = speed > FAR_BEYOND * explained;
        if has_warned {
            let steps = if self.data.case.time.is_steady() { "" } else { "smaller steps, the default time.method, " };
            self.mesh.comm.warn(format!(
                "the top speed is {speed:.3e} after step {}, but the initial state, the boundaries and the force account \
                 for about {explained:.3e}; the result is probably wrong: try {steps}a finer mesh, \
                 or a `pressure` boundary where the flow enters by a `traction`",
                flow.step
            ));
        }
        self.state = State { explained, seen: speed, has_warned };
        Ok(())
    }
}

impl Monitor for SpeedWatch<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], _: &mut Row) -> Result<()> {
        if flow.is_start {
            self.state.explained = flow.scheme.measures().max_speed;
            self.state.seen = self.state.explained;
        }
        // The iterates of a steady solve are no answer yet.
        if self.data.case.time.is_steady() { Ok(()) } else { self.check(flow) }
    }

    fn conclude(&mut self, flow: &mut Flow, summary: &mut Summary) -> Result<()> {
        if summary.stopped_by.is_none() { self.check(flow) } else { Ok(()) }
    }

    fn save(&self, saved: &mut Saved) {
        saved.put(KEY, &self.state);
    }

    fn resume(&mut self, saved: &Saved) {
        self.state = saved.get(KEY).unwrap_or(std::mem::take(&mut self.state));
    }
}
