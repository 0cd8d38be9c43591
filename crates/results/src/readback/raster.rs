//! Samples fields at the centres of a picture's pixels.

use super::locator::{Hit, Locator};
use super::snapshots::{Field, Snapshots};
use crate::mesh::vector::Vector;
use crate::parallel::map_on_threads;

/// A pixel on a face between cells must find one of them.
const TOLERANCE: f64 = 1e-7;

/// The place of each pixel in a mesh, row by row from the top.
pub struct Raster<'a> {
    mesh: &'a Snapshots,
    hits: Vec<Option<Hit>>,
}

impl<'a> Raster<'a> {
    /// For `size` pixels along the two `axes` of a flat box.
    pub fn new(mesh: &'a Snapshots, [low, high]: [Vector; 2], axes: [usize; 2], size: [usize; 2]) -> Self {
        let (locator, sides) = (Locator::new(mesh, [low, high]), axes.map(|k| high[k] - low[k]));
        let hit = |pixel: usize| {
            let (mut x, place) = (low, [pixel % size[0], size[1] - 1 - pixel / size[0]]);
            (0..2).for_each(|k| x[axes[k]] += sides[k] * (place[k] as f64 + 0.5) / size[k] as f64);
            locator.find(x).filter(|hit| hit.outside <= TOLERANCE)
        };
        Self { mesh, hits: map_on_threads(size[0] * size[1], hit) }
    }

    /// The field, or a vector's length, at each pixel. Outside the mesh it is NaN.
    pub fn sample(&self, field: &Field) -> Vec<f64> {
        let scalar = |[a, b, c]: Vector| if field.width == 1 { a } else { a.hypot(b).hypot(c) };
        let value = |hit: Hit| scalar(self.mesh.value(field, hit.cell, hit.xi));
        map_on_threads(self.hits.len(), |pixel| self.hits[pixel].map_or(f64::NAN, value))
    }
}
