//! The local cells and their state: loops over them on threads, their data, and the solution at a point.

use std::array::from_fn;

use rayon::prelude::*;

use super::balance::Totals;
use super::batch::{Batch, cells_of};
use super::dense::Table;
use super::element::Element;
use super::global::{Layout, Worker, share};
use super::local::Scratch;
use crate::Result;
use crate::case::{At, CellKind, Quadrature, VectorExpr};
use crate::fem::{CellMap, LagrangeBasis, Rules, barycentric, lagrange};
use crate::mesh::Geometry;
use crate::mesh::vector::{Vector, add_scaled};
use crate::parallel::{OnThreads, map_on_threads};
use crate::simd::{LANES, Lanes};
use crate::{Array, Location, Sample, Solution, curl, q_criterion};

pub struct Cells {
    pub element: Element,
    pub layout: Layout,
    pub batches: Vec<Batch>,
    pub workers: Vec<Worker>,
    /// What the output takes from the pressure: its mean in a closed domain, and else minus its given level.
    pub level: f64,
    /// Whether each local pressure node lies on the boundary.
    pub is_outer: Vec<bool>,
}

/// A probe takes the facets' pressure on the boundary, and a share of it up to this barycentric distance from it.
const WALL_REACH: f64 = 0.2;

/// Solves with one lane of a mass matrix, for each component in `loads`.
fn divide_by_mass(mass: &[Lanes], lane: usize, loads: &mut [Lanes]) {
    let n = mass.len().isqrt();
    let inverse = Table::new(n, n, |i, j| mass[i * n + j].0[lane]).inverse();
    let solved = inverse.product(&Table::new(n, loads.len() / n, |i, c| loads[c * n + i].0[lane]));
    loads.iter_mut().enumerate().for_each(|(at, load)| load.0[lane] = solved.get(at % n, at / n));
}

impl Cells {
    /// Runs `work` on every batch with its index, and merges the totals.
    pub fn sweep(
        &mut self,
        work: impl Fn(&Element, &Layout, usize, &mut Batch, &mut Scratch, &mut Totals) + Sync,
    ) -> Totals {
        let Self { element, layout, batches, workers, .. } = self;
        let share = share(batches.len());
        workers.par_iter_mut().zip(batches.par_chunks_mut(share)).on_threads(|(worker, batches)| {
            worker.totals = Totals::default();
            for (index, batch) in (worker.first_batch..).zip(batches) {
                work(element, layout, index, batch, &mut worker.scratch, &mut worker.totals);
            }
        });
        workers.iter().fold(Totals::default(), |all, worker| all.merged(&worker.totals))
    }

    /// Sets the start of `target` to the integrals of a field against each cell's velocity functions.
    pub fn integrate(
        &mut self,
        geometry: &Geometry,
        (field, instant): (&VectorExpr, At),
        rule: &DataRule,
        target: impl Fn(&mut Batch) -> &mut [Lanes] + Sync,
    ) -> Result<()> {
        let (dim, cells, n) = (self.element.dim, self.layout.cells, rule.tests.rows);
        let integrate = |index: usize, batch: &mut Batch, values: &mut [Vec<Lanes>; 3], output: &mut [Lanes]| {
            let (mut points, mut found) = (Vec::new(), Vec::new());
            for (l, cell) in cells_of(index, cells).into_iter().enumerate() {
                let map = CellMap::new(geometry, cell);
                points.clear();
                points.resize(rule.points.len(), map.at([0.0; 3]));
                for (point, weights) in points.iter_mut().zip(&rule.points) {
                    point.corner_weights[..4].copy_from_slice(weights);
                    point.x = (0..=dim).fold([0.0; 3], |x, a| add_scaled(x, weights[a], map.corners[a]));
                    if map.curve.is_some() {
                        *point = map.at([weights[1], weights[2], weights[3]]);
                    }
                }
                map.tabulate(&points, instant, field, &mut found)?;
                for (q, (point, value)) in points.iter().zip(&found).enumerate() {
                    (0..dim).for_each(|c| values[c][q].0[l] = value[c] * point.volume);
                }
            }
            (0..dim).for_each(|c| target(batch)[c * n..][..n].copy_from_slice(rule.tests.times(&values[c], output)));
            Ok(())
        };
        let mut results: Vec<Result<()>> = self.workers.iter().map(|_| Ok(())).collect();
        let share = share(self.batches.len());
        self.batches.par_chunks_mut(share).zip(&mut results).enumerate().on_threads(|(task, (batches, result))| {
            let (mut values, mut output) = ([(); 3].map(|()| vec![Lanes::ZERO; rule.points.len()]), Table::buffer(n));
            let mut batches = (task * share..).zip(batches);
            *result = batches.try_for_each(|(index, batch)| integrate(index, batch, &mut values, &mut output));
        });
        results.into_iter().collect()
    }

    /// Sets the cells' velocity to the L2 projection of a field.
    pub fn project(&mut self, geometry: &Geometry, field: (&VectorExpr, At), rule: &DataRule) -> Result<()> {
        self.integrate(geometry, field, rule, |batch| &mut batch.now)?;
        let (n, inverse) = (self.element.mass.rows, self.element.mass.inverse());
        self.sweep(|element, _, _, batch, scratch, _| {
            if let Some(curved) = &batch.shape.curved {
                return (0..LANES).for_each(|l| divide_by_mass(&curved.mass, l, &mut batch.now[..element.dim * n]));
            }
            for u in batch.now.chunks_exact_mut(n).take(element.dim) {
                let values = inverse.times(u, &mut scratch.output);
                u.iter_mut().zip(values).for_each(|(u, value)| *u = *value / batch.shape.volume);
            }
        });
        Ok(())
    }

    /// The velocity of one of a cell's states at a reference point, and its gradient.
    pub fn velocity(&self, cell: usize, state: &[Lanes], xi: Vector) -> (Vector, [Vector; 3]) {
        let (dim, nodes, l) = (self.element.dim, &self.element.velocity.cell, cell % LANES);
        let (mut velocity, mut slopes) = ([0.0; 3], [[0.0; 3]; 3]);
        let basis = LagrangeBasis::new(self.element.order, xi);
        for (i, &node) in nodes.iter().enumerate() {
            let (value, slope) = basis.of(node);
            for c in 0..dim {
                let u = state[c * nodes.len() + i].0[l];
                (velocity[c], slopes[c]) = (velocity[c] + u * value, add_scaled(slopes[c], u, slope));
            }
        }
        let shape = &self.batches[cell / LANES].shape;
        let inverse = match &shape.curved {
            Some(curved) => curved.maps[l].at(xi).inverse,
            None => shape.frame.inverse.map(|row| row.map(|entry| entry.0[l])),
        };
        (velocity, slopes.map(|slope| from_fn(|e| (0..dim).map(|a| slope[a] * inverse[a][e]).sum())))
    }

    /// The velocity and the pressure at the velocity nodes of the first `owned` cells.
    pub fn point_values(&self, owned: usize, values: &mut Vec<[f64; 4]>) {
        let (dim, table) = (self.element.dim, &self.element.pressure_at_nodes);
        values.clear();
        for (batch, l) in (0..owned).map(|cell| (&self.batches[cell / LANES], cell % LANES)) {
            let pressures = &batch.middle[self.element.span(0, dim)];
            values.extend((0..table.rows).map(|i| {
                let [u, v, w] = from_fn(|c| if c < dim { batch.now[c * table.rows + i].0[l] } else { 0.0 });
                [u, v, w, pressures.iter().enumerate().map(|(j, p)| table.get(i, j) * p.0[l]).sum::<f64>() - self.level]
            }));
        }
    }

    /// The fields at the velocity nodes of the first `owned` cells.
    pub fn fields(&self, owned: usize) -> Vec<Array> {
        let (dim, order, nodes) = (self.element.dim, self.element.order as f64, &self.element.velocity.cell);
        let sample =
            |k: usize| self.sample(k / nodes.len(), from_fn(|a| f64::from(nodes[k % nodes.len()][a + 1]) / order));
        let samples: Vec<Sample> = map_on_threads(owned * nodes.len(), sample);
        let array = |name: &str, width: usize, get: fn(&Sample) -> Vector| Array {
            name: name.into(),
            location: Location::CellNodes,
            width,
            values: samples.iter().flat_map(|sample| get(sample).into_iter().skip(3 - width)).collect(),
        };
        let mut fields = vec![
            array("velocity", 3, |sample| sample.velocity),
            array("pressure", 1, |sample| [sample.pressure; 3]),
            array("vorticity", if dim == 2 { 1 } else { 3 }, |sample| sample.vorticity),
        ];
        fields.extend((dim == 3).then(|| array("q_criterion", 1, |sample| [q_criterion(&sample.gradient); 3])));
        fields
    }
}

impl Solution for Cells {
    fn sample(&self, cell: usize, xi: Vector) -> Sample {
        let (element, batch) = (&self.element, &self.batches[cell / LANES]);
        let (velocity, gradient) = self.velocity(cell, &batch.now, xi);
        let terms = element.pressure.cell.iter().zip(&batch.middle[element.span(0, element.dim)]);
        let basis = LagrangeBasis::new(element.pressure.cell[0][0].into(), xi);
        let pressure: f64 = terms.map(|(&node, p)| p.0[cell % LANES] * basis.of(node).0).sum();
        Sample { velocity, gradient, pressure: pressure - self.level, vorticity: curl(&gradient) }
    }

    /// The facets' pressure is the one that pushes on a wall. The cell's own is weakly held at its corners, where on a coarse
    /// mesh it can be far off.
    fn probe(&self, cell: usize, xi: Vector) -> Sample {
        let (sample, space, dim, lambda) =
            (self.sample(cell, xi), &self.element.pressure, self.element.dim, barycentric(xi));
        let is_outer = |corners: &u8| {
            let mut within = (0..space.facets.len()).filter(|&i| space.facets[i].support & !corners == 0).peekable();
            within.peek().is_some() && within.all(|i| self.is_outer[self.layout.node(1, cell, i)])
        };
        let weights = |corners: u8| from_fn::<_, 4, _>(|a| lambda[a] * f64::from(corners >> a & 1));
        let nearness = |corners: u8| 1.0 - (1.0 - weights(corners).iter().sum::<f64>()).abs() / WALL_REACH;
        let near = (1..(2 << dim) - 1).filter(|&corners| nearness(corners) > 0.0).filter(is_outer);
        let Some(corners) = near.max_by(|&a, &b| nearness(a).total_cmp(&nearness(b))) else { return sample };
        let on_wall = weights(corners).map(|weight| weight / weights(corners).iter().sum::<f64>());
        let (on_wall, facet) = ([on_wall[1], on_wall[2], on_wall[3]], corners.trailing_ones() as usize);
        let values = &self.batches[cell / LANES].middle[self.element.span(1, dim)];
        let term = |&i: &usize| values[i].0[cell % LANES] * lagrange(space.facets[i].weights, on_wall).0;
        let jump = space.on[1][facet].iter().map(term).sum::<f64>() - self.level - self.sample(cell, on_wall).pressure;
        Sample { pressure: sample.pressure + nearness(corners) * jump, ..sample }
    }
}

/// A quadrature rule for the user's data, and the weighted velocity functions at its points.
pub struct DataRule {
    /// In barycentric coordinates.
    points: Vec<[f64; 4]>,
    tests: Table,
}

impl DataRule {
    pub fn new(element: &Element, quadrature: Quadrature) -> Self {
        let (rules, nodes) = (Rules::for_data(quadrature, element.order, element.dim), &element.velocity.cell);
        let rule = rules.of(if element.dim == 2 { CellKind::Triangle } else { CellKind::Tet });
        Self {
            points: rule.iter().map(|&(xi, _)| barycentric(xi)).collect(),
            tests: Table::new(nodes.len(), rule.len(), |i, q| rule[q].1 * lagrange(nodes[i], rule[q].0).0),
        }
    }
}
