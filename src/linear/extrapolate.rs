//! The first guess of a step: a polynomial in time through the last solutions.

use rayon::prelude::*;

use crate::parallel::{Comm, OnThreads};

const DEPTH: usize = 6;
/// Entries per task; their share of the output stays in the first-level cache.
const CHUNK: usize = 1024;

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
        copy.par_chunks_mut(64 * CHUNK).zip(x.par_chunks(64 * CHUNK)).on_threads(|(copy, x)| copy.copy_from_slice(x));
        self.history.insert(0, (t, copy));
    }

    /// Sets `x` to the guess for time `t`, or leaves it if there is no history. Collective.
    pub fn guess(&mut self, t: f64, x: &mut [f64]) {
        let count = self.best_count();
        let points = &self.history[..count];
        let Some((_, newest)) = points.first() else { return };
        let weights = weights(points, t);
        x.par_chunks_mut(CHUNK).with_min_len(16).enumerate().on_threads(|(chunk, x)| {
            let newest = &newest[chunk * CHUNK..][..x.len()];
            x.copy_from_slice(newest);
            // Differences leave a steady entry exactly as it is.
            for ((_, old), weight) in points.iter().zip(weights).skip(1) {
                x.iter_mut()
                    .zip(&old[chunk * CHUNK..])
                    .zip(newest)
                    .for_each(|((x, old), new)| *x += weight * (old - new));
            }
        });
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
            // Without any point, the prediction misses all.
            for count in 0..=older.len() {
                let predicted: f64 = older.iter().zip(weights[count]).map(|((_, x), weight)| weight * x[i]).sum();
                misses[count] += (predicted - newest[i]).powi(2);
            }
        }
        let misses = self.comm.sum(misses);
        self.third_difference = (misses[3] / misses[0]).sqrt();
        let best = (1..=older.len()).fold(1, |best, count| if misses[count] < misses[best] { count } else { best });
        // While each degree still gains much on the one before, the next will gain too.
        best + usize::from(best == older.len() && misses[best] < 0.1 * misses[best - 1])
    }
}
