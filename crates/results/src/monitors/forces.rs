//! `monitor.forces`: the force of the fluid on boundary groups.

use std::collections::BTreeMap;

use super::monitor::{AXES, Built, Flow, Groups, Monitor, Row, Saved, find_groups};
use crate::Result;
use crate::case::Case;
use crate::mesh::Mesh;
use crate::output::Summary;
use crate::sorting::to_map;

struct Forces<'a> {
    groups: Groups<'a>,
    /// A component per axis, for each group.
    last: BTreeMap<String, Vec<f64>>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let groups = find_groups(case, mesh, &case.monitor.forces)?;
    let last = to_map(groups.keys().map(|&name| (name.to_owned(), vec![0.0; mesh.dim])));
    Ok(Some(Box::new(Forces { groups, last })))
}

impl Monitor for Forces<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        for ((name, patches), last) in self.groups.iter().zip(self.last.values_mut()) {
            for ((last, component), axis) in last.iter_mut().zip(flow.scheme.force(patches)?).zip(AXES) {
                *last = component;
                row.push(&["force", name, axis], component);
            }
        }
        Ok(())
    }

    fn summarise(&self, summary: &mut Summary) {
        summary.forces.clone_from(&self.last);
    }

    /// A scheme takes forces from its last solve, which its part of a checkpoint need not hold.
    fn save(&self, saved: &mut Saved) {
        saved.put("forces", &self.last);
    }

    fn resume(&mut self, saved: &Saved) {
        let mut stored: BTreeMap<String, Vec<f64>> = saved.get("forces").unwrap_or_default();
        stored.retain(|name, _| self.last.contains_key(name));
        self.last.append(&mut stored);
    }
}
