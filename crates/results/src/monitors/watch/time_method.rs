//! Warns when BDF3, which has no energy estimate, puts energy into the flow.

use crate::Result;
use crate::case::{Case, TimeMethod};
use crate::mesh::Mesh;
use crate::monitors::monitor::{Built, Flow, Monitor, Row, Saved};

/// The share of the largest energy so far that the method may add unnoticed.
const HARMLESS: f64 = 0.05;
const KEY: &str = "time_method_watch";

struct TimeMethodWatch<'a> {
    mesh: &'a Mesh,
    /// The energy that the method has added since its sum was least.
    added: f64,
    largest_energy: f64,
    has_warned: bool,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let watch = TimeMethodWatch { mesh, added: 0.0, largest_energy: 0.0, has_warned: false };
    Ok((case.time.method == Some(TimeMethod::Bdf3)).then(|| Box::new(watch) as _))
}

impl Monitor for TimeMethodWatch<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], _: &mut Row) -> Result<()> {
        let measures = flow.scheme.measures();
        self.largest_energy = self.largest_energy.max(measures.energy);
        // The first steps of a sudden start overshoot, and the next give that back.
        if flow.is_start || flow.step <= 3 || self.has_warned {
            return Ok(());
        }
        let term = measures.extra.iter().find(|column| column.0 == "budget.time_scheme");
        self.added = (self.added + term.map_or(0.0, |column| column.1)).max(0.0);
        self.has_warned = self.added > HARMLESS * self.largest_energy;
        if self.has_warned {
            self.mesh.comm.warn(format!(
                "BDF3 has added {:.0}% to the energy by step {}, so its steps are too long for this flow; take smaller \
                 ones, or set time.method = \"bdf2\"",
                100.0 * self.added / self.largest_energy,
                flow.step
            ));
        }
        Ok(())
    }

    fn save(&self, saved: &mut Saved) {
        saved.put(KEY, &(self.added, self.largest_energy, self.has_warned));
    }

    fn resume(&mut self, saved: &Saved) {
        (self.added, self.largest_energy, self.has_warned) = saved.get(KEY).unwrap_or_default();
    }
}
