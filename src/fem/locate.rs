//! Finds the cells that hold a point.

use super::{CellMap, linear_basis};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, bounds, dot, norm, sub};

/// How far outside a cell a point may lie, in reference lengths, when no cell holds it. A probe on a curved wall
/// misses the straight facets by less than this on any usable mesh.
const REACH: f64 = 0.05;

/// The reference coordinates of `x`, by Newton's method, and how far they lie outside the cell.
pub fn pull_back(map: &CellMap, x: Vector) -> Option<(Vector, f64)> {
    let mut xi = [0, 1, 2].map(|k| if k < map.kind.dim() { 0.3 } else { 0.0 });
    for _ in 0..20 {
        let mapped = map.at(xi);
        let step = [0, 1, 2].map(|k| if k < map.kind.dim() { dot(mapped.inverse[k], sub(x, mapped.x)) } else { 0.0 });
        xi = add_scaled(xi, 1.0, step);
        if norm(step) < 1e-8 {
            let outside = if map.kind.is_simplex() {
                linear_basis(map.kind, xi).0.iter().fold(0.0, |most: f64, &lambda| most.max(-lambda))
            } else {
                xi.iter().fold(0.0, |most: f64, &c| most.max(-c).max(c - 1.0))
            };
            return Some((xi, outside));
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
        let x = std::array::from_fn(|k| point.get(k).copied().unwrap_or(0.0));
        locate(mesh, x).map(Self).ok_or_else(|| {
            let [low, high] = mesh.bounds.each_ref().map(|corner| &corner[..mesh.dim]);
            format!("the probe at {point:?} lies outside the mesh, which spans {low:?} to {high:?}")
        })
    }
}

fn locate(mesh: &Mesh, x: Vector) -> Option<Vec<(usize, Vector, f64)>> {
    let geometry = &mesh.geometry;
    let near = |&cell: &usize| {
        let [low, high] = bounds(geometry.cells[cell].points().iter().map(|&p| geometry.points[p as usize].x));
        let margin = REACH * norm(sub(high, low));
        (0..mesh.dim).all(|k| (low[k] - margin..=high[k] + margin).contains(&x[k]))
    };
    let mut hits: Vec<_> = (0..geometry.owned_cells)
        .filter(near)
        .filter_map(|cell| Some((cell, pull_back(&CellMap::new(geometry, cell), x)?)))
        .collect();
    let [closest] = mesh.comm.min([hits.iter().map(|(_, (_, outside))| *outside).fold(f64::INFINITY, f64::min)]);
    hits.retain(|(_, (_, outside))| *outside <= closest + 1e-9);
    let [count] = mesh.comm.sum([hits.len() as f64]);
    // The sides of a box are straight, so nothing beyond them belongs to it.
    let reach = if mesh.plain_grid().is_some() { 1e-9 } else { REACH };
    (closest <= reach).then(|| hits.into_iter().map(|(cell, (xi, _))| (cell, xi, 1.0 / count)).collect())
}
