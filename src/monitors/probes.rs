//! `monitor.probes`: the solution at points.

use super::monitor::{AXES, Built, Flow, Monitor, Row};
use crate::case::Case;
use crate::fem::PointLocation;
use crate::mesh::Mesh;
use crate::output::{Probe, Summary};
use crate::schemes::{PROBE_WIDTH, Solution};
use crate::{Error, Result};

struct Probes<'a> {
    dim: usize,
    points: Vec<(&'a str, PointLocation)>,
    has_pressure: bool,
    /// `PROBE_WIDTH` values for each point.
    last: Vec<f64>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let mut points = Vec::new();
    for (name, point) in &case.monitor.probes {
        let location = PointLocation::find(mesh, &point.value).map_err(|cause| Error::input(&point.place, cause))?;
        points.push((name.as_str(), location));
    }
    Ok(Some(Box::new(Probes { dim: mesh.dim, points, has_pressure: false, last: Vec::new() })))
}

impl Monitor for Probes<'_> {
    fn sample(&self, solution: &dyn Solution, shares: &mut Vec<f64>) {
        self.points.iter().for_each(|(_, location)| shares.extend(solution.share_at(location)));
    }

    fn update(&mut self, flow: &mut Flow, sums: &[f64], row: &mut Row) -> Result<()> {
        self.has_pressure = flow.scheme.traits().has_pressure;
        sums.clone_into(&mut self.last);
        for ((name, _), &[u, v, w, pressure, ref vorticity @ ..]) in
            self.points.iter().zip(sums.as_chunks::<PROBE_WIDTH>().0)
        {
            [("u", u), ("v", v), ("w", w)][..self.dim]
                .iter()
                .for_each(|&(part, value)| row.push(&["probe", name, part], value));
            if self.has_pressure {
                row.push(&["probe", name, "pressure"], pressure);
            }
            match self.dim {
                2 => row.push(&["probe", name, "vorticity"], vorticity[2]),
                _ => (0..3).for_each(|k| row.push(&["probe", name, "vorticity", AXES[k]], vorticity[k])),
            }
        }
        Ok(())
    }

    fn summarise(&self, summary: &mut Summary) {
        for ((name, _), values) in self.points.iter().zip(self.last.as_chunks().0) {
            summary.probes.insert((*name).to_owned(), Probe::new(self.dim, self.has_pressure, values));
        }
    }
}
