//! Names for edges and faces that are the same from every cell and every rank.

use super::Point;
use super::vector::{Vector, add_scaled, dot, norm, sub};
use crate::sorting::sort_few;

/// An edge, a face or a vertex, seen from one cell.
pub struct Entity {
    /// Its three least vertex ids, and what tells it from others with the same vertices.
    pub key: [u64; 4],
    /// The rank that owns its least vertex, and so holds every cell that touches it.
    pub owner: u64,
}

impl Entity {
    /// The entity with the given corners, on a mesh with the given periods.
    pub fn new(corners: &[Point], periods: &[Vector]) -> Self {
        let mut ids = [u64::MAX; 8];
        ids.iter_mut().zip(corners).for_each(|(id, corner)| *id = corner.vertex.0);
        sort_few(&mut ids, |&id| id);
        let least = corners.iter().fold(corners[0], |least, &p| if p.vertex < least.vertex { p } else { least });
        // On a coarse periodic mesh two edges can join the same vertices, one of them around the domain. Their
        // extents differ by a period, which a coarse rounding along an irrational direction keeps apart.
        const DIRECTION: Vector = [std::f64::consts::E, std::f64::consts::SQRT_2, std::f64::consts::LN_2];
        let extent = corners.iter().fold([0.0; 3], |sum, p| add_scaled(sum, 1.0, sub(p.x, least.x)));
        let shortest = periods.iter().map(|&period| norm(period)).fold(f64::INFINITY, f64::min);
        let winding = (64.0 * dot(extent, DIRECTION) / shortest).round() as i64;
        Self { key: [ids[0], ids[1], ids[2], winding as u64], owner: least.owner }
    }
}
