//! The uniform force that holds `flow.bulk_velocity`.

use super::monitor::{AXES, Built, Flow, Monitor, Row};
use crate::Result;
use crate::case::Case;
use crate::mesh::Mesh;
use crate::output::Summary;

struct BulkForce {
    /// A component per axis.
    last: Vec<f64>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    Ok(case.flow.bulk_velocity.as_ref().map(|_| Box::new(BulkForce { last: vec![0.0; mesh.dim] }) as _))
}

impl Monitor for BulkForce {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        for ((last, component), axis) in self.last.iter_mut().zip(flow.scheme.measures().bulk_force).zip(AXES) {
            *last = component;
            row.push(&["bulk_force", axis], component);
        }
        Ok(())
    }

    fn summarise(&self, summary: &mut Summary) {
        summary.bulk_force = Some(self.last.clone());
    }
}
