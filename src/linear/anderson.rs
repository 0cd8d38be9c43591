//! Anderson acceleration of a fixed-point iteration x <- x + f(x).

use std::collections::VecDeque;

use nalgebra::{DMatrix, DVector};

use crate::parallel::Comm;

/// The last iterates, of which the next is the combination with the least update.
pub struct Anderson {
    comm: Comm,
    depth: usize,
    /// The last x + f and f.
    last: Option<[Vec<f64>; 2]>,
    /// Their differences from one iteration to the next.
    differences: VecDeque<[Vec<f64>; 2]>,
}

impl Anderson {
    pub fn new(comm: Comm, depth: usize) -> Self {
        Self { comm, depth, last: None, differences: VecDeque::new() }
    }

    /// Forgets the iterates, after the equations have changed.
    pub fn restart(&mut self) {
        self.last = None;
        self.differences.clear();
    }

    /// Moves `x` to the next iterate. Only the first `judged` entries count in the norm. Collective.
    pub fn advance(&mut self, x: &mut [f64], update: &[f64], judged: usize) {
        x.iter_mut().zip(update).for_each(|(x, f)| *x += f);
        let update = &update[..judged];
        let Some([image, last_update]) = self.last.replace([x.to_vec(), update.to_vec()]) else { return };
        let less = |new: &[f64], old: Vec<f64>| old.into_iter().zip(new).map(|(old, new)| new - old).collect();
        self.differences.push_front([less(x, image), less(update, last_update)]);
        self.differences.truncate(self.depth);

        let m = self.differences.len();
        let column = |k: usize| self.differences.get(k).map_or(update, |[_, difference]| difference);
        let dot = |at: usize| column(at % m).iter().zip(column(at / m)).map(|(a, b)| a * b).sum();
        let (local, mut products): (Vec<f64>, _) = ((0..m * (m + 1)).map(dot).collect(), vec![0.0; m * (m + 1)]);
        self.comm.sum_into(&local, &mut products);
        // Columns of unit length, and a slight shift, keep the normal equations solvable.
        let length = |k: usize| products[k * m + k].sqrt().max(f64::MIN_POSITIVE.sqrt());
        let gram = DMatrix::from_fn(m, m, |i, j| {
            products[j * m + i] / (length(i) * length(j)) + if i == j { 1e-10 } else { 0.0 }
        });
        let Some(factor) = gram.cholesky() else { return };
        let weights = factor.solve(&DVector::from_fn(m, |i, _| products[m * m + i] / length(i)));
        for (k, [difference, _]) in self.differences.iter().enumerate() {
            let weight = weights[k] / length(k);
            x.iter_mut().zip(difference).for_each(|(x, d)| *x -= weight * d);
        }
    }
}
