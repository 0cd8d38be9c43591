//! `monitor.probes`: the solution at points.

use super::monitor::{AXES, Built, Flow, Monitor, Row};
use crate::case::Case;
use crate::fem::PointLocation;
use crate::mesh::Mesh;
use crate::output::{Summary, probe_of};
use crate::schemes::{PROBE_WIDTH, Scheme, shares_at};
use crate::{Error, Result};

struct Probes<'a> {
    case: &'a Case,
    mesh: &'a Mesh,
    points: Vec<(&'a str, PointLocation)>,
    has_pressure: bool,
    /// For each point, `PROBE_WIDTH` values and then the scalars.
    last: Vec<f64>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let mut points = Vec::new();
    for (name, point) in &case.monitor.probes {
        let location = PointLocation::find(mesh, &point.value).map_err(|cause| Error::input(&point.place, cause))?;
        points.push((name.as_str(), location));
    }
    Ok(Some(Box::new(Probes { case, mesh, points, has_pressure: false, last: Vec::new() })))
}

impl Probes<'_> {
    fn each(&self) -> impl Iterator<Item = (&str, &[f64])> {
        self.points.iter().map(|(name, _)| *name).zip(self.last.chunks_exact(PROBE_WIDTH + self.case.scalars.len()))
    }
}

impl Monitor for Probes<'_> {
    fn sample(&self, scheme: &dyn Scheme, shares: &mut Vec<f64>) {
        self.points.iter().for_each(|(_, location)| shares.extend(shares_at(self.mesh, scheme, location)));
    }

    fn update(&mut self, flow: &mut Flow, sums: &[f64], row: &mut Row) -> Result<()> {
        self.has_pressure = flow.scheme.traits().has_pressure;
        sums.clone_into(&mut self.last);
        for (name, values) in self.each() {
            let (velocity, pressure, vorticity) = (&values[..self.mesh.dim], values[3], &values[4..PROBE_WIDTH]);
            ["u", "v", "w"].iter().zip(velocity).for_each(|(part, &value)| row.push(&["probe", name, part], value));
            if self.has_pressure {
                row.push(&["probe", name, "pressure"], pressure);
            }
            match self.mesh.dim {
                2 => row.push(&["probe", name, "vorticity"], vorticity[2]),
                _ => (0..3).for_each(|k| row.push(&["probe", name, "vorticity", AXES[k]], vorticity[k])),
            }
            let scalars = self.case.scalar_names().zip(&values[PROBE_WIDTH..]);
            scalars.for_each(|(scalar, &value)| row.push(&["probe", name, scalar], value));
        }
        Ok(())
    }

    fn summarise(&self, summary: &mut Summary) {
        for (name, values) in self.each() {
            summary.probes.insert(name.to_owned(), probe_of(self.mesh.dim, self.has_pressure, values, self.case));
        }
    }
}
