//! `monitor.lines`: the solution along straight lines, at each snapshot.

use super::monitor::{Built, Monitor, with_scalars};
use crate::case::Case;
use crate::fem::PointLocation;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, norm, padded, sub};
use crate::output::{Folder, LINES, append_rows, open_series, push_row};
use crate::parallel::Comm;
use crate::schemes::Scheme;
use crate::{Error, Result};

struct Line<'a> {
    name: &'a str,
    points: Vec<Vector>,
    locations: Vec<PointLocation>,
}

struct Lines<'a> {
    mesh: &'a Mesh,
    header: String,
    all: Vec<Line<'a>>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let mut all = Vec::new();
    for (name, line) in &case.monitor.lines {
        let (from, to, last) = (padded(&line.from.value), padded(&line.to.value), line.points - 1);
        let point = |i: usize| {
            if i == last { to } else { [0, 1, 2].map(|k| from[k] + (to[k] - from[k]) * i as f64 / last as f64) }
        };
        let points: Vec<Vector> = (0..=last).map(point).collect();
        let inside = |(location, x): (Option<PointLocation>, &Vector)| {
            let cause = || format!("the line leaves the mesh at {:?}; shorten it, or split it in two", &x[..mesh.dim]);
            location.ok_or_else(|| Error::input(&line.place, cause()))
        };
        let locations =
            PointLocation::find_all(mesh, &points).into_iter().zip(&points).map(inside).collect::<Result<_>>()?;
        all.push(Line { name, points, locations });
    }
    Ok((!all.is_empty()).then(|| Box::new(Lines { mesh, header: with_scalars(LINES.header, case), all }) as _))
}

/// The velocity and the pressure at some points. A scheme without a pressure gives NaN for it. Collective.
pub fn values_at(comm: Comm, scheme: &dyn Scheme, locations: &[PointLocation]) -> Vec<[f64; 4]> {
    let has_pressure = scheme.traits().has_pressure;
    let share = |location| {
        let [u, v, w, pressure, ..] = scheme.solution().share_at(location);
        [u, v, w, if has_pressure { pressure } else { f64::NAN }]
    };
    let (shares, mut values): (Vec<_>, _) = (locations.iter().map(share).collect(), vec![[0.0; 4]; locations.len()]);
    comm.sum_into(shares.as_flattened(), values.as_flattened_mut());
    values
}

impl Monitor for Lines<'_> {
    fn open_files(&mut self, folder: &Folder, last: f64, now: f64, scheme: &dyn Scheme) -> Result<()> {
        for line in &self.all {
            self.mesh.comm.on_root(|| open_series(&folder.named(LINES, line.name), &self.header, last, now))?;
        }
        if last == now { self.snapshot(folder, now, scheme) } else { Ok(()) }
    }

    fn snapshot(&mut self, folder: &Folder, time: f64, scheme: &dyn Scheme) -> Result<()> {
        let geometry = &self.mesh.geometry;
        for Line { name, points, locations } in &self.all {
            let (values, mut rows) = (values_at(self.mesh.comm, scheme, locations), String::new());
            let of = |location| scheme.scalars().iter().map(move |scalar| scalar.share_at(geometry, location));
            let shares: Vec<f64> = locations.iter().flat_map(of).collect();
            let mut scalars = shares.clone();
            self.mesh.comm.sum_into(&shares, &mut scalars);
            self.mesh.comm.on_root(|| {
                let mut scalars = scalars.iter().copied();
                for (&x, values) in points.iter().zip(values) {
                    let flow = [time, norm(sub(x, points[0]))].into_iter().chain(x).chain(values);
                    push_row(&mut rows, flow.chain(scalars.by_ref().take(scheme.scalars().len())));
                }
                append_rows(&folder.named(LINES, name), &rows)
            })?;
        }
        Ok(())
    }
}
