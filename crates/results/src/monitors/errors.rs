//! L2 norms of the differences to a case's exact fields: in `errors.csv` at each snapshot, and in the summary.

use super::monitor::{Built, Flow, Monitor, Row, Saved, with_scalars};
use crate::Result;
use crate::case::{At, Case, Expr};
use crate::fem::{CellMap, Rules};
use crate::mesh::vector::{dot, sub};
use crate::mesh::{Geometry, Mesh};
use crate::output::{ERRORS_HEADER, Errors, Folder, Summary, append_rows, open_series, push_row};
use crate::parallel::map_on_threads;
use crate::physics::ProblemData;
use crate::schemes::{Scheme, Solution};
use crate::sorting::to_map;

const CELLS_PER_TASK: usize = 512;
/// A flow has left the exact solution once its relative error has grown by this much.
const DEPARTURE: f64 = 0.1;
const KEY: &str = "errors";

struct ErrorNorms<'a> {
    case: &'a Case,
    mesh: &'a Mesh,
    step: u64,
    time: f64,
    dt: f64,
    /// The errors of the present state, once they are known, and the norm of the exact velocity.
    known: Option<(Errors, f64)>,
    /// The relative error at the start, and the time at which the flow had left the exact solution.
    first_error: f64,
    left_at: Option<f64>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    Ok(Some(Box::new(ErrorNorms {
        case,
        mesh,
        step: 0,
        time: 0.0,
        dt: 0.0,
        known: None,
        first_error: 0.0,
        left_at: None,
    })))
}

impl ErrorNorms<'_> {
    fn has_file(&self) -> bool {
        let exact = &self.case.exact;
        !self.case.time.is_steady()
            && (exact.velocity.is_some()
                || exact.pressure.is_some()
                || exact.vorticity.is_some()
                || self.case.scalars.iter().any(|scalar| scalar.exact.is_some()))
    }

    /// Collective.
    fn measure(&mut self, scheme: &dyn Scheme) -> Result<(Errors, f64)> {
        let known = self.known.take().map_or_else(|| norms(self.case, self.mesh, scheme, self.time, self.dt), Ok)?;
        Ok(self.known.insert(known).clone())
    }
}

impl Monitor for ErrorNorms<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], _: &mut Row) -> Result<()> {
        (self.step, self.time, self.dt, self.known) = (flow.step, flow.time, flow.dt, None);
        Ok(())
    }

    fn open_files(&mut self, folder: &Folder, last: f64, now: f64, scheme: &dyn Scheme) -> Result<()> {
        if self.has_file() {
            let header = with_scalars(ERRORS_HEADER, self.case);
            self.mesh.comm.on_root(|| open_series(&folder.errors(), &header, last, now))?;
        }
        if last == now { self.snapshot(folder, now, scheme) } else { Ok(()) }
    }

    fn snapshot(&mut self, folder: &Folder, time: f64, scheme: &dyn Scheme) -> Result<()> {
        // A similarity solution has no value at t = 0. A fault that lasts is reported with the summary's errors.
        let Some(Ok((errors, size))) = self.has_file().then(|| self.measure(scheme)) else { return Ok(()) };
        let relative = errors.velocity.filter(|_| size > 0.0).map(|error| error / size);
        match relative {
            Some(error) if self.step == 0 => self.first_error = error,
            Some(error) if error > self.first_error + DEPARTURE => self.left_at = self.left_at.or(Some(time)),
            _ => (),
        }
        let cells =
            [Some(time), errors.velocity, errors.pressure.filter(|_| self.step > 0), errors.vorticity, relative];
        let mut row = String::new();
        let scalars = self.case.scalar_names().map(|name| errors.scalars.get(name).copied());
        push_row(&mut row, cells.into_iter().chain(scalars).map(|cell| cell.unwrap_or(f64::NAN)));
        self.mesh.comm.on_root(|| append_rows(&folder.errors(), &row)).map(drop)
    }

    fn summarise(&self, summary: &mut Summary) {
        summary.left_exact_at = self.left_at;
    }

    fn save(&self, saved: &mut Saved) {
        saved.put(KEY, &(self.first_error, self.left_at));
    }

    fn resume(&mut self, saved: &Saved) {
        (self.first_error, self.left_at) = saved.get(KEY).unwrap_or_default();
    }

    fn conclude(&mut self, flow: &mut Flow, summary: &mut Summary) -> Result<()> {
        summary.error = self.measure(flow.scheme)?.0;
        for (name, [l1, _]) in scalar_norms(self.case, self.mesh, flow.scheme, self.time)? {
            summary.scalars.entry(name).or_default().l1_error = Some(l1);
        }
        Ok(())
    }
}

/// A weighted mean and the squared deviations from it, merged as Chan, Golub and LeVeque do: a pressure's level
/// may be far larger than its error.
#[derive(Clone, Copy, Default)]
struct Spread {
    weight: f64,
    mean: f64,
    squares: f64,
}

impl Spread {
    fn add(&mut self, other: Self) {
        if other.weight > 0.0 {
            let (shift, share) = (other.mean - self.mean, other.weight / (self.weight + other.weight));
            self.squares += other.squares + shift * shift * self.weight * share;
            self.mean += shift * share;
            self.weight += other.weight;
        }
    }

    /// The squared deviations from another level.
    fn about(self, level: f64) -> f64 {
        self.squares + self.weight * (self.mean - level).powi(2)
    }
}

struct Integrand<'a> {
    case: &'a Case,
    geometry: &'a Geometry,
    solution: &'a dyn Solution,
    rules: Rules,
    /// Empty if there is none.
    exact_pressure: &'a [Expr],
    now: At<'static>,
    pressure_time: At<'static>,
}

impl Integrand<'_> {
    /// The squared errors of velocity, vorticity and divergence, the squared exact velocity, and the spread of the pressure's.
    fn over(&self, cells: std::ops::Range<usize>) -> Result<([f64; 4], Spread)> {
        let (exact, mut squares, mut pressure) = (&self.case.exact, [0.0; 4], Spread::default());
        let (mut points, [mut velocities, mut vorticities, mut pressures]) = (Vec::new(), [const { Vec::new() }; 3]);
        for cell in cells {
            let map = CellMap::new(self.geometry, cell);
            let rule = self.rules.of(map.kind);
            points.clear();
            points.extend(rule.iter().map(|&(xi, _)| map.at(xi)));
            map.tabulate(&points, self.now, exact.velocity.as_deref().unwrap_or_default(), &mut velocities)?;
            map.tabulate(&points, self.now, exact.vorticity.as_slice(), &mut vorticities)?;
            map.tabulate(&points, self.pressure_time, self.exact_pressure, &mut pressures)?;
            for (q, point) in points.iter().enumerate() {
                let (sample, weight) = (self.solution.sample_mapped(cell, point), rule[q].1 * point.volume);
                let difference = sub(sample.velocity, velocities[q]);
                squares[0] += weight * dot(difference, difference);
                squares[1] += weight * (sample.vorticity[2] - vorticities[q][0]).powi(2);
                squares[2] += weight * (0..3).map(|k| sample.gradient[k][k]).sum::<f64>().powi(2);
                squares[3] += weight * dot(velocities[q], velocities[q]);
                if !self.exact_pressure.is_empty() {
                    pressure.add(Spread { weight, mean: sample.pressure - pressures[q][0], squares: 0.0 });
                }
            }
        }
        Ok((squares, pressure))
    }
}

/// The errors at `time`, which a step of `dt` led to, and the norm of the exact velocity. Collective.
fn norms(case: &Case, mesh: &Mesh, scheme: &dyn Scheme, time: f64, dt: f64) -> Result<(Errors, f64)> {
    let (comm, exact, traits) = (mesh.comm, &case.exact, scheme.traits());
    let exact_pressure = exact.pressure.as_ref().filter(|_| traits.has_pressure);
    let has_data = exact.velocity.is_some() || exact.vorticity.is_some() || exact_pressure.is_some();
    let integrand = Integrand {
        case,
        geometry: &mesh.geometry,
        solution: scheme.solution(),
        rules: if has_data {
            Rules::for_data(case.quadrature, traits.order, mesh.dim)
        } else {
            Rules::cells(2 * traits.order)
        },
        exact_pressure: exact_pressure.map_or(&[], std::slice::from_ref),
        now: case.at_time(time)?,
        pressure_time: case.at_time(time - traits.pressure_lag * dt)?,
    };
    let cells = mesh.geometry.owned_cells;
    let task = |k: usize| integrand.over(k * CELLS_PER_TASK..cells.min((k + 1) * CELLS_PER_TASK));
    let parts = map_on_threads(cells.div_ceil(CELLS_PER_TASK), task);
    let (mut squares, mut pressure) = ([0.0; 4], Spread::default());
    for (more, spread) in comm.agree(parts.into_iter().collect::<Result<Vec<_>>>())? {
        squares = std::array::from_fn(|k| squares[k] + more[k]);
        pressure.add(spread);
    }
    let [integral, volume] = comm.sum([pressure.weight * pressure.mean, pressure.weight]);
    let level = if ProblemData::new(case, mesh)?.is_closed() { integral / volume } else { 0.0 };
    let [velocity, vorticity, divergence, size, pressure] =
        comm.sum([squares[0], squares[1], squares[2], squares[3], pressure.about(level)]).map(f64::sqrt);
    let errors = Errors {
        velocity: exact.velocity.as_ref().map(|_| velocity),
        pressure: exact_pressure.map(|_| pressure),
        vorticity: exact.vorticity.as_ref().map(|_| vorticity),
        divergence: Some(divergence),
        scalars: to_map(scalar_norms(case, mesh, scheme, time)?.into_iter().map(|(name, [_, l2])| (name, l2))),
    };
    Ok((errors, size))
}

/// The L1 and L2 norms of the error of each scalar that has an exact field. Collective.
fn scalar_norms(case: &Case, mesh: &Mesh, scheme: &dyn Scheme, time: f64) -> Result<Vec<(String, [f64; 2])>> {
    let (geometry, instant, rules) =
        (&mesh.geometry, case.at_time(time)?, Rules::for_data(case.quadrature, 1, mesh.dim));
    let mut found = Vec::new();
    for (scalar, exact) in
        scheme.scalars().iter().zip(&case.scalars).filter_map(|(scalar, spec)| Some((scalar, spec.exact.as_ref()?)))
    {
        let sums = (0..geometry.owned_cells).try_fold([0.0; 2], |sums, cell| {
            let map = CellMap::new(geometry, cell);
            rules.of(map.kind).iter().try_fold(sums, |[l1, square], &(xi, weight)| {
                let point = map.at(xi);
                let error = scalar.at(geometry, cell, xi) - map.evaluate(&point, instant, |at| exact.eval(at))?;
                Ok([l1 + weight * point.volume * error.abs(), square + weight * point.volume * error * error])
            })
        });
        let [l1, square] = mesh.comm.sum(mesh.comm.agree(sums)?);
        found.push((scalar.name.clone(), [l1, square.sqrt()]));
    }
    Ok(found)
}
