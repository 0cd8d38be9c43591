//! L2 projections, by conjugate gradients on the mass matrix.
//!
//! The method is written out because it stops on the accuracy of the distance, which no residual norm tells.

use super::space::Space;
use crate::parallel::{Comm, Halo};
use crate::simd::Sliced;
use crate::simd::vectors::{dot, update};

/// The relative error allowed in the square of a distance.
const ACCURACY: f64 = 1e-6;
/// With its diagonal, a mass matrix has a condition number of about 5 on any mesh, so this is never reached.
const MOST_ITERATIONS: usize = 200;

pub struct Projection {
    comm: Comm,
    pub mass: Sliced,
    inverse_diagonal: Vec<f64>,
    halo: Halo,
    /// (g, v) at the owned nodes, which the caller fills.
    pub load: Vec<f64>,
    /// The last projection and the one before, as local vectors.
    pub recent: [Vec<f64>; 2],
    residual: Vec<f64>,
    direction: Vec<f64>,
    product: Vec<f64>,
}

impl Projection {
    pub fn new(space: &Space) -> Self {
        let (mass, owned) = (space.mass(space), || vec![0.0; space.map.owned()]);
        Self {
            comm: space.mesh.comm,
            inverse_diagonal: mass.diagonal().iter().map(|entry| entry.recip()).collect(),
            mass,
            halo: space.map.halo(1),
            load: owned(),
            recent: [space.zeros(), space.zeros()],
            residual: owned(),
            direction: space.zeros(),
            product: owned(),
        }
    }

    /// Sets the local vector `x` to the projection of `load`, to round-off. Collective.
    pub fn project(&mut self, x: &mut [f64]) {
        x.fill(0.0);
        self.iterate(x, |excess, captured| excess <= 1e-31 * captured);
    }

    /// The least ||g - v|| over the space, for the g of `load` with the given squared norm. It starts from the trend
    /// of its last calls. A g whose norm is below `noise` is its own distance. Collective.
    pub fn distance(&mut self, square: f64, noise: f64) -> f64 {
        let (mut x, mut captured) = (std::mem::take(&mut self.recent[1]), 0.0);
        if square > noise * noise {
            update(&mut x, [&self.recent[0]], |older, [last]| 2.0 * last - older);
            let allowed = |captured: f64| (ACCURACY * (square - captured)).max(1e-16 * square);
            captured = self.iterate(&mut x, |excess, captured| excess <= allowed(captured));
        } else {
            x.fill(0.0);
        }
        self.recent[1] = std::mem::replace(&mut self.recent[0], x);
        (square - captured).max(0.0).sqrt()
    }

    /// Improves the local vector `x` until `done(excess, captured)`, and returns the latter. Here
    /// ||g - x||^2 = ||g||^2 - captured, and that is about `excess` more than the least.
    fn iterate(&mut self, x: &mut [f64], done: impl Fn(f64, f64) -> bool) -> f64 {
        let Self { comm, mass, inverse_diagonal, halo, load, residual, direction, product, .. } = self;
        let owned = load.len();
        mass.multiply(x, residual);
        update(residual, [load], |product, [load]| load - product);
        update(product, [residual, inverse_diagonal], |_, [r, inverse]| r * inverse);
        let [mut excess, mut captured] = comm.sum([dot(residual, product), dot(load, x) + dot(residual, x)]);
        let mut keep = 0.0;
        for _ in 0..MOST_ITERATIONS {
            if done(excess, captured) || !excess.is_normal() {
                break;
            }
            update(&mut direction[..owned], [product], |direction, [z]| z + keep * direction);
            halo.update(direction, 1);
            mass.multiply(direction, product);
            let length = excess / comm.sum([dot(product, direction)])[0];
            update(x, [direction], |x, [direction]| x + length * direction);
            update(residual, [product], |r, [product]| r - length * product);
            update(product, [residual, inverse_diagonal], |_, [r, inverse]| r * inverse);
            let [next] = comm.sum([dot(residual, product)]);
            (captured, keep, excess) = (captured + length * excess, next / excess, next);
        }
        captured
    }
}
