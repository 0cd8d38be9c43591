//! Warns of a flow that a given stress drives in through an `outflow`, whose guard against backflow then holds it back.

use crate::Result;
use crate::case::{BoundaryKind, Case};
use crate::mesh::Mesh;
use crate::monitors::monitor::{Built, Flow, Monitor};
use crate::output::Summary;
use crate::physics::ProblemData;

/// The share of the driving stress that the guard may take unnoticed.
const HARMLESS: f64 = 0.01;

struct InflowWatch<'a> {
    mesh: &'a Mesh,
    data: ProblemData<'a>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let data = ProblemData::new(case, mesh)?;
    let has = |kind: BoundaryKind| data.conditions().any(|boundary| boundary.kind == kind);
    if !has(BoundaryKind::Outflow) || has(BoundaryKind::Velocity) || !case.flow.advection {
        return Ok(None);
    }
    Ok(Some(Box::new(InflowWatch { mesh, data })))
}

impl Monitor for InflowWatch<'_> {
    fn conclude(&mut self, flow: &mut Flow, summary: &mut Summary) -> Result<()> {
        let (traction, speed) = (self.data.driving(flow.time)?.traction, flow.scheme.measures().max_speed);
        if summary.stopped_by.is_some() || traction == 0.0 || speed * speed <= HARMLESS * traction {
            return Ok(());
        }
        let boundaries = self.data.case.boundaries.iter().enumerate();
        for (table, boundary) in boundaries.filter(|(_, boundary)| boundary.kind == BoundaryKind::Outflow) {
            let patches = self.data.patches_of(table);
            if flow.scheme.flow_rate(&patches) < -1e-6 * speed * self.mesh.size().powi(self.mesh.dim as i32 - 1) {
                self.mesh.comm.warn(format!(
                    "{}: the flow enters through this `outflow`, which takes the square of its speed from the given \
                     pressure; for an inlet at a given pressure, use type = \"pressure\"",
                    boundary.group.place
                ));
            }
        }
        Ok(())
    }
}
