//! Compares the last states of a sequence of runs: distances to the finest, and Cesaro means and variances
//! (Hajduk et al., Remark 8). Integrals are taken on the finest mesh, so they are exact if the meshes are nested.

use std::path::Path;

use super::table::LEAST_ORDER;
use super::table::{FIELDS, Table};
use crate::Result;
use crate::fem::Rules;
use crate::mesh::vector::{Vector, add_scaled, dot, sub};
use crate::parallel::map_on_threads;
use crate::study::locator::Locator;
use crate::study::snapshots::{Field, Snapshots};

const CELLS_PER_TASK: usize = 1024;

/// The values of `FIELDS` at a point, or zero for those that a run lacks.
type Values = [Vector; 3];

struct Run {
    mesh: Snapshots,
    fields: Vec<Option<Field>>,
}

impl Run {
    fn read(folder: &Path) -> Result<Self> {
        let mesh = Snapshots::open(&folder.join("fields.vtkhdf"))?;
        let field = |&name: &&str| mesh.names().any(|known| known == name).then(|| mesh.field(name, mesh.last()));
        Ok(Self { fields: FIELDS.iter().map(|name| field(name).transpose()).collect::<Result<_>>()?, mesh })
    }

    fn values(&self, cell: usize, xi: Vector) -> Values {
        std::array::from_fn(|k| self.fields[k].as_ref().map_or([0.0; 3], |field| self.mesh.value(field, cell, xi)))
    }
}

/// The integrals of a difference's square and of its first component.
#[derive(Clone, Copy, Default)]
struct Distance {
    square: f64,
    sum: f64,
}

/// The integrals of one run.
#[derive(Clone, Copy, Default)]
struct Integrals {
    volume: f64,
    /// Of each field, to the finest run and to the next finer one.
    distances: [[Distance; 2]; 3],
    /// Over the runs up to this one: the mean's squared error, the variance, and the size of its error.
    cesaro: [f64; 3],
}

impl Integrals {
    fn add(&mut self, weight: f64, other: &Self) {
        self.volume += weight * other.volume;
        (0..3).for_each(|k| self.cesaro[k] += weight * other.cesaro[k]);
        for (own, other) in self.distances.as_flattened_mut().iter_mut().zip(other.distances.as_flattened()) {
            (own.square, own.sum) = (own.square + weight * other.square, own.sum + weight * other.sum);
        }
    }
}

/// The mean of the first k velocities and their mean squared distance from it, for k = 1, 2, ... (Welford).
fn cesaro(values: &[Values]) -> impl Iterator<Item = (Vector, f64)> + '_ {
    values.iter().zip(1..).scan(([0.0; 3], 0.0), |(mean, squares), (&[u, ..], k)| {
        let shift = sub(u, *mean);
        *mean = add_scaled(*mean, 1.0 / f64::from(k), shift);
        *squares += dot(shift, sub(u, *mean));
        Some((*mean, *squares / f64::from(k)))
    })
}

/// The order p for which the differences of three runs of the given sizes are as a^p - b^p to b^p - c^p.
fn observed_order([a, b, c]: [f64; 3], ratio: f64) -> Option<f64> {
    let excess = |p: f64| ((a / b).powf(p) - 1.0) / (1.0 - (c / b).powf(p)) - ratio;
    let (mut low, mut high) = (-10.1, 20.0);
    if !(a > 1.001 * b && b > 1.001 * c && excess(low) < 0.0 && excess(high) > 0.0) {
        return None;
    }
    for _ in 0..50 {
        let middle = 0.5 * (low + high);
        *(if excess(middle) < 0.0 { &mut low } else { &mut high }) = middle;
    }
    Some(low)
}

struct Sequence<'a> {
    coarser: Vec<(&'a Run, Locator<'a>)>,
    finest: &'a Run,
}

impl Sequence<'_> {
    /// The values of all runs at `x`. One whose mesh ends well before it, as at a curved wall, takes the finest's.
    fn sample(&self, x: Vector, finest: Values, values: &mut Vec<Values>) {
        let at = |(run, locator): &(&Run, Locator)| locator.find(x).map_or(finest, |hit| run.values(hit.cell, hit.xi));
        values.clear();
        values.extend(self.coarser.iter().map(at).chain([finest]));
    }

    fn integrate(&self) -> Vec<Integrals> {
        let (mesh, last) = (&self.finest.mesh, self.coarser.len());
        let (rules, zero) = (Rules::cells(2 * mesh.order), vec![Integrals::default(); last + 1]);
        let task = |first: usize| {
            let (mut sums, mut values) = (zero.clone(), Vec::new());
            for cell in first..mesh.cells().min(first + CELLS_PER_TASK) {
                let map = mesh.map(cell);
                for &(xi, weight) in rules.of(map.kind) {
                    let point = map.at(xi);
                    self.sample(point.x, self.finest.values(cell, xi), &mut values);
                    let (last_mean, last_variance) = cesaro(&values).last().unwrap_or_default();
                    for (run, (mean, variance)) in cesaro(&values).enumerate() {
                        let distance = |field: usize, other: usize| {
                            let difference = sub(values[run][field], values[other][field]);
                            Distance { square: dot(difference, difference), sum: difference[0] }
                        };
                        let distances = [0, 1, 2].map(|k| [distance(k, last), distance(k, last.min(run + 1))]);
                        let error = sub(mean, last_mean);
                        let cesaro = [dot(error, error), variance, (variance - last_variance).abs()];
                        sums[run].add(weight * point.volume.abs(), &Integrals { volume: 1.0, distances, cesaro });
                    }
                }
            }
            sums
        };
        let parts: Vec<_> = map_on_threads(mesh.cells().div_ceil(CELLS_PER_TASK), |k| task(k * CELLS_PER_TASK));
        parts.iter().fold(zero, |mut total, part| {
            total.iter_mut().zip(part).for_each(|(total, part)| total.add(1.0, part));
            total
        })
    }

    /// Writes the mean and the variance over all runs, at the finest mesh's points.
    fn write_fields(&self, path: &Path) -> Result<()> {
        let (mesh, mut cell_of) = (&self.finest.mesh, vec![0; self.finest.mesh.points.len()]);
        (0..mesh.cells()).for_each(|cell| mesh.cell_points(cell).iter().for_each(|&p| cell_of[p as usize] = cell));
        let at_point = |point: usize| {
            let (cell, values) = (cell_of[point], &mut Vec::new());
            // A point on a jump takes the values from its own cell's side.
            let x = mesh.points[point];
            let inside = mesh.corners(cell).fold(x, |sum, corner| add_scaled(sum, 1e-7, sub(corner, x)));
            let own = std::array::from_fn(|k| self.finest.fields[k].as_ref().map_or([0.0; 3], |f| f.item(point)));
            self.sample(inside, own, values);
            cesaro(values).last().unwrap_or_default()
        };
        let (mean, variance): (Vec<Vector>, Vec<f64>) = map_on_threads(cell_of.len(), at_point).into_iter().unzip();
        let field = |width, values| Field { width, on_cells: false, values };
        mesh.write_with(path, &[("mean_velocity", field(3, mean.into_flattened())), ("variance", field(1, variance))])
    }
}

/// The file of a group's Cesaro mean and variance.
pub fn cesaro_file(group: usize) -> String {
    format!("cesaro-{}.vtkhdf", group + 1)
}

/// Enters what the fields of a group's runs give. `is_closed` says that the pressure's level is free.
pub(super) fn compare(
    table: &mut Table,
    group: usize,
    rows: &[(usize, f64)],
    folder: &Path,
    is_closed: bool,
) -> Result<()> {
    let over_meshes = table.measure() == Some("h");
    let lacks_exact = rows.iter().all(|&(row, _)| !table.rows[row].has_errors());
    if rows.len() < 2 || !(over_meshes || lacks_exact) {
        return Ok(());
    }
    let runs =
        rows.iter().map(|&(row, _)| Run::read(&folder.join(&table.rows[row].folder))).collect::<Result<Vec<_>>>()?;
    let (last, finest) = (runs.len() - 1, &runs[runs.len() - 1]);
    let coarser = runs[..last].iter().map(|run| (run, Locator::new(&run.mesh, run.mesh.bounds))).collect();
    let sequence = Sequence { coarser, finest };
    let integrals = sequence.integrate();
    let norm = |run: usize, field: usize, to: usize| {
        let Distance { square, sum } = integrals[run].distances[field][to];
        let level = if is_closed && FIELDS[field] == "pressure" { sum * sum / integrals[run].volume } else { 0.0 };
        (square - level).max(0.0).sqrt()
    };
    for (run, &(row, size)) in rows.iter().enumerate() {
        let (row, [mean_error, variance, variance_error]) = (&mut table.rows[row], integrals[run].cesaro);
        row.against_finest = lacks_exact;
        for field in (0..FIELDS.len()).filter(|&field| lacks_exact && run < last && finest.fields[field].is_some()) {
            row.set(&format!("error.{}", FIELDS[field]), Some(norm(run, field, 0)));
            // Distances to the finest run would overstate the order, since that run has an error too.
            let order = |before: usize| {
                observed_order([rows[before].1, size, rows[run + 1].1], norm(before, field, 1) / norm(run, field, 1))
            };
            let before = run.checked_sub(1).filter(|_| !row.is_round_off(FIELDS[field], norm(run, field, 1)));
            row.set(&format!("order.{}", FIELDS[field]), before.and_then(order).filter(|&order| order >= LEAST_ORDER));
        }
        row.set("cesaro.variance", over_meshes.then_some(variance));
        row.set("cesaro.mean_error", (over_meshes && run < last).then(|| mean_error.sqrt()));
        row.set("cesaro.variance_error", (over_meshes && run < last).then_some(variance_error));
    }
    if over_meshes { sequence.write_fields(&folder.join(cesaro_file(group))) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_observed_order_is_exact_for_a_power_law() {
        for (sizes, p) in [([0.4, 0.2, 0.1], 1.0), ([0.3, 0.2, 0.05], 2.5)] {
            let [a, b, c] = sizes.map(|size: f64| size.powf(p));
            assert!((observed_order(sizes, (a - b) / (b - c)).unwrap() - p).abs() < 1e-9);
        }
        assert_eq!(observed_order([0.4, 0.2, 0.1], f64::NAN), None);
    }
}
