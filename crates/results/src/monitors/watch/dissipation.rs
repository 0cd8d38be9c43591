//! Warns of a pressure stabilisation that takes a large share of the energy that viscosity takes.

use crate::Result;
use crate::case::{Afc, Case, PressureStabilization, SchemeSpec};
use crate::mesh::Mesh;
use crate::monitors::monitor::{Built, Flow, Monitor, Row, Saved};
use crate::output::Summary;
use crate::physics::ProblemData;

/// The corners of a sliding lid alone can make up a third, and leave the flow as it is.
const LARGE_SHARE: f64 = 0.4;
/// The steps in a row that it takes, since a start from rough data dissipates much for a while.
const PATIENCE: u64 = 50;
/// The same at the end of a run.
const LAST_STEPS: u64 = 10;
/// Far below this Reynolds number, a flow that nothing drives has come to rest.
const CREEPING: f64 = 1e-3;
const KEY: &str = "dissipation_watch";

struct DissipationWatch<'a> {
    mesh: &'a Mesh,
    data: ProblemData<'a>,
    steps_in_a_row: u64,
    has_warned: bool,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let data = ProblemData::new(case, mesh)?;
    if !data.has_friction() || case.flow.viscosity.constant() == Some(0.0) {
        return Ok(None);
    }
    Ok(Some(Box::new(DissipationWatch { mesh, data, steps_in_a_row: 0, has_warned: false })))
}

impl DissipationWatch<'_> {
    fn warn(&mut self, flow: &Flow) -> Result<()> {
        let (case, measures) = (self.data.case, flow.scheme.measures());
        // A fluid at rest or in uniform motion dissipates only round-off.
        let (nu, size) = (case.flow.viscosity_at(flow.time)?, self.mesh.size());
        let speed = measures.max_speed.max(self.data.speed(flow.time)?).max(CREEPING * nu / size);
        let shear = nu * speed * speed * size.powi(self.mesh.dim as i32 - 2);
        if self.has_warned || measures.viscous_dissipation <= 1e-9 * shear {
            self.steps_in_a_row = 0;
            return Ok(());
        }
        let remedy = match case.scheme {
            SchemeSpec::Afc(Afc { pressure_stabilization: PressureStabilization::BeckerHansbo { .. }, .. }) => {
                "set scheme.pressure_stabilization = \"projected\", or refine the mesh"
            }
            SchemeSpec::Hybrid(_) => "lower scheme.beta, or refine the mesh",
            _ => "refine the mesh, or use the `hybrid` scheme",
        };
        self.mesh.comm.warn(format!(
            "the pressure stabilisation dissipates {:.0}% of what viscosity does after step {}, so the flow is more \
             viscous than the case says; {remedy}",
            100.0 * measures.stabilization_dissipation / measures.viscous_dissipation,
            flow.step
        ));
        self.has_warned = true;
        Ok(())
    }
}

impl Monitor for DissipationWatch<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], _: &mut Row) -> Result<()> {
        let measures = flow.scheme.measures();
        let is_large = measures.stabilization_dissipation > LARGE_SHARE * measures.viscous_dissipation;
        self.steps_in_a_row = if is_large && !self.has_warned { self.steps_in_a_row + 1 } else { 0 };
        if self.steps_in_a_row >= PATIENCE && !self.data.case.time.is_steady() { self.warn(flow) } else { Ok(()) }
    }

    fn conclude(&mut self, flow: &mut Flow, summary: &mut Summary) -> Result<()> {
        let enough = if self.data.case.time.is_steady() { 1 } else { LAST_STEPS };
        if self.steps_in_a_row >= enough && summary.stopped_by.is_none() { self.warn(flow) } else { Ok(()) }
    }

    fn save(&self, saved: &mut Saved) {
        saved.put(KEY, &(self.steps_in_a_row, self.has_warned));
    }

    fn resume(&mut self, saved: &Saved) {
        (self.steps_in_a_row, self.has_warned) = saved.get(KEY).unwrap_or_default();
    }
}
