//! Finds the cells that hold a point.

use std::array::from_fn;

use super::{BoxTree, CellMap, linear_basis, widened};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, bounds, dot, norm, padded, sub};

/// How far outside a cell a point may lie, in reference lengths, when no cell holds it. A probe on a curved wall
/// misses the straight facets by less than this on any usable mesh.
const REACH: f64 = 0.05;
/// The points that share a reduction.
const BATCH: usize = 128;

/// The reference coordinates of `x`, by Newton's method, and how far they lie outside the cell.
pub fn pull_back(map: &CellMap, x: Vector) -> Option<(Vector, f64)> {
    let mut xi = [0, 1, 2].map(|k| if k < map.kind.dim() { 0.3 } else { 0.0 });
    for _ in 0..20 {
        let mapped = map.at(xi);
        let step = [0, 1, 2].map(|k| if k < map.kind.dim() { dot(mapped.inverse[k], sub(x, mapped.x)) } else { 0.0 });
        xi = add_scaled(xi, 1.0, step);
        // Far from the origin, the round-off of x is a larger share of a cell.
        let noise =
            4.0 * f64::EPSILON * norm(x) * mapped.inverse[..map.kind.dim()].iter().copied().map(norm).sum::<f64>();
        if norm(step) < 1e-8 + noise.min(1e-3) {
            let outside = if map.kind.is_simplex() {
                linear_basis(map.kind, xi).0.iter().fold(0.0, |most: f64, &lambda| most.max(-lambda))
            } else {
                xi.iter().fold(0.0, |most: f64, &c| most.max(-c).max(c - 1.0))
            };
            // Far outside, the polynomial of a curved cell may turn back.
            return (mapped.volume > 0.0 || map.curve.is_none()).then_some((xi, outside));
        }
    }
    None
}

/// The owned cells that hold a point, each with its reference coordinates and its share.
///
/// The shares of all ranks sum to 1, so a point on an edge or a vertex takes the mean of the cells around it,
/// whatever the partition.
pub struct PointLocation(pub Vec<(usize, Vector, f64)>);

impl PointLocation {
    /// An error, on all ranks, says that the point lies outside the mesh. Collective.
    pub fn find(mesh: &Mesh, point: &[f64]) -> Result<Self, String> {
        Self::find_all(mesh, &[padded(point)]).pop().flatten().ok_or_else(|| {
            let [low, high] = mesh.bounds.each_ref().map(|corner| &corner[..mesh.dim]);
            format!("the probe at {point:?} lies outside the mesh, which spans {low:?} to {high:?}")
        })
    }

    /// In one pass over the cells. A point outside the mesh gets `None` on all ranks. Collective.
    pub fn find_all(mesh: &Mesh, points: &[Vector]) -> Vec<Option<Self>> {
        let (geometry, tree) = (&mesh.geometry, BoxTree::new(points.iter().map(|&x| [x, x])));
        let mut hits = vec![Vec::new(); points.len()];
        for cell in 0..geometry.owned_cells {
            let [low, high] = bounds(geometry.cells[cell].points().iter().map(|&p| geometry.points[p as usize].x));
            let bulge = geometry.curve(cell).map_or(0.0, |curve| 2.0 * curve.bulge());
            tree.within(&widened([low, high], REACH * norm(sub(high, low)) + bulge), &mut |point| {
                let hit = pull_back(&CellMap::new(geometry, cell), points[point]);
                hits[point].extend(hit.map(|(xi, outside)| (cell, xi, outside)));
            });
        }
        // The sides of a box are straight, so nothing beyond them belongs to it.
        let reach = if mesh.plain_grid().is_some() { 1e-9 } else { REACH };
        let mut found = Vec::new();
        for batch in hits.chunks_mut(BATCH) {
            let of = |k: usize| batch.get(k).into_iter().flatten();
            let closest: [f64; BATCH] =
                mesh.comm.min(from_fn(|k| of(k).map(|hit| hit.2).fold(f64::INFINITY, f64::min)));
            batch.iter_mut().zip(closest).for_each(|(hits, closest)| hits.retain(|hit| hit.2 <= closest + 1e-9));
            let counts: [f64; BATCH] = mesh.comm.sum(from_fn(|k| batch.get(k).map_or(0, Vec::len) as f64));
            for (k, hits) in batch.iter().enumerate() {
                let shares = hits.iter().map(|&(cell, xi, _)| (cell, xi, 1.0 / counts[k]));
                found.push((closest[k] <= reach).then(|| Self(shares.collect())));
            }
        }
        found
    }
}
