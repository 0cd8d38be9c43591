//! `monitor.flow_rates`: the flow out through boundary groups.

use super::monitor::{Built, Flow, Groups, Monitor, Row, find_groups};
use crate::Result;
use crate::case::Case;
use crate::mesh::Mesh;
use crate::output::Summary;
use crate::sorting::to_map;

struct FlowRates<'a> {
    groups: Groups<'a>,
    last: Vec<f64>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let groups = find_groups(case, mesh, &case.monitor.flow_rates)?;
    Ok(Some(Box::new(FlowRates { last: vec![0.0; groups.len()], groups })))
}

impl Monitor for FlowRates<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        for ((name, patches), last) in self.groups.iter().zip(&mut self.last) {
            *last = flow.scheme.flow_rate(patches);
            row.push(&["flow_rate", name], *last);
        }
        Ok(())
    }

    fn summarise(&self, summary: &mut Summary) {
        summary.flow_rates = to_map(self.groups.keys().map(|&name| name.to_owned()).zip(self.last.iter().copied()));
    }
}
