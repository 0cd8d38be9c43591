//! The first guess of a step: a polynomial in time through the last solutions.

use crate::parallel::{Comm, in_chunks};
use crate::simd::vectors::update;

const DEPTH: usize = 6;

/// The last solutions. The degree is the one that would have predicted the newest best, so that rough or noisy
/// histories fall back to a low one.
pub struct Extrapolator {
    comm: Comm,
    judged: usize,
    /// Newest first.
    history: Vec<(f64, Vec<f64>)>,
    /// What a parabola missed of the newest solution at the last `guess`, relative to it. It is zero without enough history.
    pub third_difference: f64,
}

/// The weight at time `t` of each value of a polynomial through the given times.
fn weights(points: &[(f64, Vec<f64>)], t: f64) -> [f64; DEPTH] {
    let weight = |k: usize| {
        points.iter().enumerate().filter(|&(m, _)| m != k).map(|(_, (s, _))| (t - s) / (points[k].0 - s)).product()
    };
    std::array::from_fn(|k| if k < points.len() { weight(k) } else { 0.0 })
}

impl Extrapolator {
    /// Only the first `judged` entries of a solution decide the degree.
    pub fn new(comm: Comm, judged: usize) -> Self {
        Self { comm, judged, history: Vec::with_capacity(DEPTH), third_difference: 0.0 }
    }

    /// Records the solution at time `t`, which is later than all before. It allocates only until the history is full.
    pub fn push(&mut self, t: f64, x: &[f64]) {
        let mut copy = if self.history.len() == DEPTH { self.history.remove(DEPTH - 1).1 } else { vec![0.0; x.len()] };
        in_chunks(&mut copy, |first, copy| copy.copy_from_slice(&x[first..][..copy.len()]));
        self.history.insert(0, (t, copy));
    }

    /// Sets `x` to the guess for time `t`, or leaves it if there is no history. Collective.
    pub fn guess(&mut self, t: f64, x: &mut [f64]) {
        let count = self.best_count();
        let points = &self.history[..count];
        let Some((_, newest)) = points.first() else { return };
        let weights = weights(points, t);
        // Entries beyond the degree have no weight, and read what is in the cache anyway.
        let solutions: [_; DEPTH] = std::array::from_fn(|k| &points.get(k).map_or(newest, |(_, x)| x)[..]);
        // Differences leave a steady entry exactly as it is.
        update(x, solutions, move |_, x| (1..DEPTH).fold(x[0], |sum, k| sum + weights[k] * (x[k] - x[0])));
    }

    fn best_count(&mut self) -> usize {
        let [(t, newest), older @ ..] = &self.history[..] else { return 0 };
        if older.len() < 2 {
            return 1;
        }
        let weights: [_; DEPTH] = std::array::from_fn(|count| weights(&older[..count.min(older.len())], *t));
        let mut misses = [0.0; DEPTH];
        // A sample is enough. The stride is prime, so as not to follow the rows of a grid. Runs of entries share a cache line.
        let (run, stride) = if self.judged > 20_000 { (4, 389) } else { (1, 7) };
        for i in (0..self.judged).step_by(stride).flat_map(|first| first..self.judged.min(first + run)) {
            let values: [_; DEPTH] = std::array::from_fn(|k| older.get(k).map_or(0.0, |(_, x)| x[i]));
            // Without any point, the prediction misses all.
            for (miss, weights) in misses.iter_mut().zip(&weights).take(older.len() + 1) {
                let predicted: f64 = values.iter().zip(weights).map(|(value, weight)| weight * value).sum();
                *miss += (predicted - newest[i]).powi(2);
            }
        }
        let misses = self.comm.sum(misses);
        self.third_difference = (misses[3] / misses[0]).sqrt();
        let best = (1..=older.len()).fold(1, |best, count| if misses[count] < misses[best] { count } else { best });
        // While each degree still gains much on the one before, the next will gain too.
        best + usize::from(best == older.len() && misses[best] < 0.1 * misses[best - 1])
    }
}
