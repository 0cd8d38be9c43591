//! Each scalar's extremes and total, and `monitor.fluxes`: its outflow through boundary groups.

use super::monitor::{Built, Flow, Groups, Monitor, Row, find_groups};
use crate::Result;
use crate::case::Case;
use crate::mesh::Mesh;
use crate::output::{ScalarTotals, Summary};
use crate::sorting::to_map;

struct Scalars<'a> {
    case: &'a Case,
    groups: Groups<'a>,
    totals: Vec<ScalarTotals>,
    /// By group, and then by scalar.
    outflows: Vec<f64>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let groups = find_groups(case, mesh, &case.monitor.fluxes)?;
    Ok((!case.scalars.is_empty())
        .then(|| Box::new(Scalars { case, groups, totals: Vec::new(), outflows: Vec::new() }) as _))
}

impl Monitor for Scalars<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        self.totals.clear();
        self.outflows.clear();
        for scalar in flow.scheme.scalars() {
            let (min, max, total) = (scalar.min, scalar.max, scalar.total);
            self.totals.push(ScalarTotals { min, max, total, l1_error: None });
            for (name, value) in [("min", min), ("max", max), ("total", total)] {
                row.push(&["scalar", &scalar.name, name], value);
            }
        }
        for (group, patches) in &self.groups {
            for scalar in flow.scheme.scalars() {
                let outflow =
                    scalar.outflows.iter().zip(patches).filter(|(_, chosen)| **chosen).map(|part| part.0).sum();
                self.outflows.push(outflow);
                row.push(&["flux", group, &scalar.name], outflow);
            }
        }
        Ok(())
    }

    fn summarise(&self, summary: &mut Summary) {
        let names = || self.case.scalar_names().map(String::from);
        names().zip(&self.totals).for_each(|(name, totals)| {
            let l1_error = summary.scalars.get(&name).and_then(|known| known.l1_error);
            summary.scalars.insert(name, ScalarTotals { l1_error, ..*totals });
        });
        for (&group, outflows) in self.groups.keys().zip(self.outflows.chunks(self.totals.len().max(1))) {
            summary.fluxes.insert(group.to_owned(), to_map(names().zip(outflows.iter().copied())));
        }
    }
}
