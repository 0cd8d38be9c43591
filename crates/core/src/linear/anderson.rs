//! Anderson acceleration of a fixed-point iteration x <- x + f(x).

use super::inverse;
use crate::parallel::Comm;
use crate::simd::inner;
use crate::simd::vectors::update;

/// The last iterates, of which the next is the combination with the least update.
pub struct Anderson {
    comm: Comm,
    depth: usize,
    /// The iterates since the last restart.
    count: usize,
    /// The last x + f and f.
    last: [Vec<f64>; 2],
    /// Their differences from one iteration to the next, in a ring.
    differences: Vec<[Vec<f64>; 2]>,
    /// The products of the differences of f.
    gram: Vec<Vec<f64>>,
}

impl Anderson {
    pub fn new(comm: Comm, depth: usize) -> Self {
        Self {
            comm,
            depth,
            count: 0,
            last: Default::default(),
            differences: Vec::new(),
            gram: vec![vec![0.0; depth]; depth],
        }
    }

    /// Forgets the iterates, after the equations have changed.
    pub fn restart(&mut self) {
        self.count = 0;
    }

    /// Moves `x` to the next iterate. Only the first `judged` entries count in the norm. Collective.
    pub fn advance(&mut self, x: &mut [f64], step: &[f64], judged: usize) {
        update(x, [step], |x, [step]| x + step);
        self.combine(x, &step[..judged]);
    }

    /// The same from x + f, where `step` is any linear measure of f. Collective.
    pub fn combine(&mut self, x: &mut [f64], step: &[f64]) {
        let (known, slot) = (self.count.min(self.depth), self.count.saturating_sub(1) % self.depth);
        self.count += 1;
        self.differences.resize_with(self.differences.len().max(slot + 1), Default::default);
        for ((last, difference), new) in self.last.iter_mut().zip(&mut self.differences[slot]).zip([&*x, step]) {
            std::mem::swap(last, difference);
            new.clone_into(last);
            difference.resize(new.len(), 0.0);
            update(difference, [new], |old, [new]| new - old);
        }
        if known == 0 {
            return;
        }
        let columns = || self.differences[..known].iter().map(|[_, difference]| difference);
        let newest = &self.differences[slot][1];
        let local: Vec<f64> = columns().flat_map(|column| [inner(column, newest), inner(column, step)]).collect();
        let mut products = local.clone();
        self.comm.sum_into(&local, &mut products);
        (0..known).for_each(|k| (self.gram[k][slot], self.gram[slot][k]) = (products[2 * k], products[2 * k]));
        // Columns of unit length, and a slight shift, keep the normal equations solvable.
        let length = |k: usize| self.gram[k][k].sqrt().max(f64::MIN_POSITIVE.sqrt());
        let inverse =
            inverse(known, &|i, j| self.gram[i][j] / (length(i) * length(j)) + if i == j { 1e-10 } else { 0.0 });
        let loads: Vec<f64> = (0..known).map(|k| products[2 * k + 1] / length(k)).collect();
        let weights: Vec<f64> = inverse.chunks(known).map(|row| inner(row, &loads)).collect();
        if !weights.iter().all(|weight| weight.is_finite()) {
            return;
        }
        for (k, [difference, _]) in self.differences[..known].iter().enumerate() {
            let weight = weights[k] / length(k);
            update(x, [difference], |x, [difference]| x - weight * difference);
        }
    }
}
