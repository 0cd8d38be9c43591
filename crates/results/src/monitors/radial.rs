//! `monitor.radial`: means over circles about a centre, at each snapshot, and those of the exact solution.

use std::f64::consts::TAU;

use super::lines::values_at;
use super::monitor::{Built, Flow, Monitor, Row};
use crate::case::{self, At, Case, eval_vector};
use crate::fem::PointLocation;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, cross, dot, norm, padded};
use crate::output::{EXACT_RADIAL, Folder, NamedSeries, RADIAL, append_rows, open_series, push_row};
use crate::schemes::Scheme;
use crate::{Error, Result};

/// The points on a circle.
const ANGLES: usize = 128;

struct Circles<'a> {
    name: &'a str,
    centre: Vector,
    /// The radial and the azimuthal direction at each angle.
    directions: Vec<[Vector; 2]>,
    /// Of the circles that lie in the mesh.
    radii: Vec<f64>,
    /// Circle by circle.
    locations: Vec<PointLocation>,
}

struct Radial<'a> {
    case: &'a Case,
    mesh: &'a Mesh,
    all: Vec<Circles<'a>>,
    time: f64,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let all = case
        .monitor
        .radial
        .iter()
        .map(|(name, radial)| Circles::new(name, radial, mesh))
        .collect::<Result<Vec<_>>>()?;
    Ok((!all.is_empty()).then(|| Box::new(Radial { case, mesh, all, time: 0.0 }) as _))
}

impl<'a> Circles<'a> {
    /// Circles that cut a body within the outermost one are left out. Collective.
    fn new(name: &'a str, radial: &case::Radial, mesh: &Mesh) -> Result<Self> {
        let unit = |v: Vector| v.map(|c| c / norm(v));
        let axis = unit(radial.axis);
        let first = unit(cross(if axis[1].abs() < 0.9 { [0.0, 1.0, 0.0] } else { [1.0, 0.0, 0.0] }, axis));
        let direction = |k: usize| {
            let (sin, cos) = (TAU * (k as f64 + 0.5) / ANGLES as f64).sin_cos();
            let outwards = add_scaled(first.map(|c| cos * c), sin, cross(axis, first));
            [outwards, cross(axis, outwards)]
        };
        let radii = (0..radial.points).map(|k| radial.radius * k as f64 / (radial.points - 1) as f64).collect();
        let directions = (0..ANGLES).map(direction).collect();
        let mut circles = Self { name, centre: padded(&radial.center.value), directions, radii, locations: Vec::new() };
        let mut found = PointLocation::find_all(mesh, &circles.points().collect::<Vec<_>>()).into_iter();
        let mut is_inside = false;
        circles.radii.retain(|_| {
            let circle: Vec<_> = found.by_ref().take(ANGLES).flatten().collect();
            is_inside = circle.len() == ANGLES;
            circles.locations.extend(circle.into_iter().filter(|_| is_inside));
            is_inside
        });
        if !is_inside {
            let advice =
                circles.radii.last().map_or("check the center".into(), |r| format!("that of radius {r} does not"));
            return Err(Error::input(
                &radial.place,
                format!("the circle of radius {} leaves the mesh; {advice}", radial.radius),
            ));
        }
        Ok(circles)
    }

    fn points(&self) -> impl Iterator<Item = Vector> {
        self.radii
            .iter()
            .flat_map(move |&r| self.directions.iter().map(move |&[outwards, _]| add_scaled(self.centre, r, outwards)))
    }

    /// From the velocity and the pressure at `points`.
    fn rows(&self, time: f64, values: &[[f64; 4]]) -> String {
        let mut rows = String::new();
        for (&r, circle) in self.radii.iter().zip(values.chunks(ANGLES)) {
            let add = |sum, (&[u, v, w, p], &[outwards, around]): (&[f64; 4], &[Vector; 2])| {
                add_scaled(sum, 1.0 / ANGLES as f64, [dot([u, v, w], outwards), dot([u, v, w], around), p])
            };
            push_row(&mut rows, [time, r].into_iter().chain(circle.iter().zip(&self.directions).fold([0.0; 3], add)));
        }
        rows
    }
}

impl Radial<'_> {
    fn files(&self) -> impl Iterator<Item = NamedSeries> {
        [RADIAL].into_iter().chain(self.case.exact.velocity.as_ref().map(|_| EXACT_RADIAL))
    }

    /// NaN stands for a value that the exact solution lacks, as a vortex may at its centre.
    fn exact(&self, at: &At) -> [f64; 4] {
        let [u, v, w] = eval_vector(self.case.exact.velocity.as_ref(), at).unwrap_or([f64::NAN; 3]);
        [u, v, w, self.case.exact.pressure.as_ref().and_then(|pressure| pressure.eval(at).ok()).unwrap_or(f64::NAN)]
    }
}

impl Monitor for Radial<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], _: &mut Row) -> Result<()> {
        self.time = flow.time;
        Ok(())
    }

    fn open_files(&mut self, folder: &Folder, last: f64, now: f64, scheme: &dyn Scheme) -> Result<()> {
        for (circles, series) in self.all.iter().flat_map(|circles| self.files().map(move |series| (circles, series))) {
            self.mesh.comm.on_root(|| open_series(&folder.named(series, circles.name), series.header, last, now))?;
        }
        if last == now { self.snapshot(folder, now, scheme) } else { Ok(()) }
    }

    fn snapshot(&mut self, folder: &Folder, time: f64, scheme: &dyn Scheme) -> Result<()> {
        let instant = self.case.at_time(self.time)?;
        for circles in &self.all {
            let values = values_at(self.mesh.comm, scheme, &circles.locations);
            self.mesh.comm.on_root(|| {
                append_rows(&folder.named(RADIAL, circles.name), &circles.rows(time, &values))?;
                let Some(series) = self.files().nth(1) else { return Ok(()) };
                let exact: Vec<_> = circles.points().map(|x| self.exact(&At { x, ..instant })).collect();
                append_rows(&folder.named(series, circles.name), &circles.rows(time, &exact))
            })?;
        }
        Ok(())
    }
}
