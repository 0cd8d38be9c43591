//! Compares the last states of a sequence of runs: distances to the finest, and Cesaro means and variances
//! (Hajduk et al., Remark 8). Integrals are taken on the finest mesh, so they are exact if the meshes are nested.

use std::path::Path;

use super::locator::Locator;
use super::snapshots::{Field, Snapshots};
use crate::Result;
use crate::fem::Rules;
use crate::mesh::vector::{Vector, add_scaled, dot, sub};
use crate::parallel::map_on_threads;

/// The fields that have errors and orders.
pub const FIELDS: [&str; 3] = ["velocity", "pressure", "vorticity"];
const CELLS_PER_TASK: usize = 1024;

/// The values of `FIELDS` at a point, or zero for those that a run lacks.
type Values = [Vector; 3];

pub struct Run {
    mesh: Snapshots,
    fields: Vec<Option<Field>>,
}

impl Run {
    /// The last state in an output folder.
    pub fn read(folder: &Path) -> Result<Self> {
        let mesh = Snapshots::open(&folder.join("fields.vtkhdf"))?;
        let field = |&name: &&str| mesh.names().any(|known| known == name).then(|| mesh.field(name, mesh.last()));
        Ok(Self { fields: FIELDS.iter().map(|name| field(name).transpose()).collect::<Result<_>>()?, mesh })
    }

    /// Whether it has this one of `FIELDS`.
    pub fn has(&self, field: usize) -> bool {
        self.fields[field].is_some()
    }

    fn values(&self, cell: usize, xi: Vector) -> Values {
        std::array::from_fn(|k| self.fields[k].as_ref().map_or([0.0; 3], |field| self.mesh.value(field, cell, xi)))
    }
}

/// The integrals of a difference's square and of its first component.
#[derive(Clone, Copy, Default)]
pub struct Distance {
    pub square: f64,
    pub sum: f64,
}

/// The integrals of one run.
#[derive(Clone, Copy, Default)]
pub struct Integrals {
    pub volume: f64,
    /// Of each field, to the finest run and to the next finer one.
    pub distances: [[Distance; 2]; 3],
    /// Over the runs up to this one: the mean's squared error, the variance, and the size of its error.
    pub cesaro: [f64; 3],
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

pub struct Sequence<'a> {
    coarser: Vec<(&'a Run, Locator<'a>)>,
    finest: &'a Run,
}

impl<'a> Sequence<'a> {
    pub fn new(coarser: &'a [Run], finest: &'a Run) -> Self {
        Self { coarser: coarser.iter().map(|run| (run, Locator::new(&run.mesh, run.mesh.bounds))).collect(), finest }
    }

    /// The values of all runs at `x`. One whose mesh ends well before it, as at a curved wall, takes the finest's.
    fn sample(&self, x: Vector, finest: Values, values: &mut Vec<Values>) {
        let at = |(run, locator): &(&Run, Locator)| locator.find(x).map_or(finest, |hit| run.values(hit.cell, hit.xi));
        values.clear();
        values.extend(self.coarser.iter().map(at).chain([finest]));
    }

    /// Those of each run.
    pub fn integrate(&self) -> Vec<Integrals> {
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
    pub fn write_fields(&self, path: &Path) -> Result<()> {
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
