//! The equations of a step, as `BulkForce` sees them.

use super::HybridScheme;
use super::batch::{Batch, cells_of};
use super::cells::Cells;
use super::local::Terms;
use crate::Effort;
use crate::Result;
use crate::bulk_force::Forced;
use crate::mesh::vector::{Vector, sub};
use crate::physics::Step;
use crate::simd::{LANES, Lanes};

struct Equations<'s, 'a> {
    scheme: &'s mut HybridScheme<'a>,
    terms: &'s Terms,
}

impl Forced for Equations<'_, '_> {
    fn set_force(&mut self, force: Vector) {
        let change = sub(force, std::mem::replace(&mut self.scheme.bulk_load, force));
        let Cells { element, batches, .. } = &mut self.scheme.cells;
        for Batch { load, shape, .. } in batches {
            for (load, change) in load.chunks_exact_mut(element.mass.rows).zip(change) {
                (0..load.len()).for_each(|i| load[i] += shape.moment(element, 0, i) * change);
            }
        }
    }

    fn solve(&mut self, is_repeated: bool) -> Result<Effort> {
        if is_repeated {
            self.scheme.guess_from(|batch| &batch.middle);
        }
        self.scheme.solve(self.terms)
    }

    fn mean_velocity(&self) -> Vector {
        let (element, mut sums) = (&self.scheme.cells.element, [Lanes::ZERO; 3]);
        for batch in &self.scheme.cells.batches {
            for c in 0..element.dim {
                for (i, k) in element.span(0, c).enumerate() {
                    let new = batch.now[k] + (batch.middle[k] - batch.now[k]) * (1.0 / self.terms.theta);
                    sums[c] += new * batch.shape.owned * batch.shape.moment(element, 0, i);
                }
            }
        }
        self.scheme.mesh.comm.sum(sums.map(|sum| sum.sum() / self.scheme.volume))
    }

    fn visit_unknowns(&mut self, mut visit: impl FnMut(usize, &mut f64)) {
        let (cells, size) = (self.scheme.cells.layout.cells, self.scheme.cells.element.size());
        for (index, batch) in self.scheme.cells.batches.iter_mut().enumerate() {
            let (lanes, used) = (cells_of(index, cells), LANES.min(cells - index * LANES));
            for (k, unknown) in batch.middle.iter_mut().enumerate() {
                (0..used).for_each(|l| visit(lanes[l] * size + k, &mut unknown.0[l]));
                let last = unknown.0[used - 1];
                unknown.0[used..].fill(last);
            }
        }
    }
}

impl HybridScheme<'_> {
    /// As `solve`, under the force that holds any bulk velocity. A step comes with its implicit dt.
    pub(super) fn solve_with_bulk(&mut self, terms: &Terms, step: Option<(Step, f64)>) -> Result<Effort> {
        let Some(mut bulk) = self.bulk.take() else { return self.solve(terms) };
        let speed = self.measures.max_speed;
        let result = bulk.hold(&mut Equations { scheme: self, terms }, step, speed);
        self.bulk = Some(bulk);
        result
    }
}
