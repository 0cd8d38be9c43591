//! The plane of a 2D mesh, and the orientation of cells.

use super::{Checked, Draft};
use crate::case::CellKind;
use crate::mesh::Cell;
use crate::mesh::vector::{Vector, add_scaled, bounds, cross, dot, norm, sub};

/// A corner is flat if the sine of its angle, or in 3D the like for its three edges, is below this.
pub const FLAT: f64 = 1e-10;

pub fn centre(points: &[Vector]) -> Vector {
    points.iter().fold([0.0; 3], |sum, &x| add_scaled(sum, 1.0 / points.len() as f64, x))
}

/// The mean of a facet's corners, and the integral of its outward normal.
pub fn middle_and_normal(facet: &[usize], x: &[Vector]) -> (Vector, Vector) {
    let middle = facet.iter().fold([0.0; 3], |sum, &corner| add_scaled(sum, 1.0 / facet.len() as f64, x[corner]));
    let corner = |k: usize| x[facet[k % facet.len()]];
    let normal = match facet.len() {
        2 => cross(sub(corner(1), corner(0)), [0.0, 0.0, 1.0]),
        _ => cross(sub(corner(2), corner(0)), sub(corner(3), corner(1))).map(|x| 0.5 * x),
    };
    (middle, normal)
}

/// At each corner, the determinant of the edges that leave it, and the product of their lengths.
pub fn corner_frames(kind: CellKind, x: &[Vector]) -> impl Iterator<Item = (f64, f64)> {
    let neighbours: &[&[usize]] = match kind {
        CellKind::Triangle => &[&[1, 2], &[2, 0], &[0, 1]],
        CellKind::Quad => &[&[1, 3], &[2, 0], &[3, 1], &[0, 2]],
        CellKind::Tet => &[&[1, 2, 3], &[2, 0, 3], &[0, 1, 3], &[0, 2, 1]],
        CellKind::Hex => {
            &[&[1, 3, 4], &[2, 0, 5], &[3, 1, 6], &[0, 2, 7], &[7, 5, 0], &[4, 6, 1], &[5, 7, 2], &[6, 4, 3]]
        }
    };
    neighbours.iter().zip(x).map(move |(ends, &corner)| {
        let [a, b, c] = [0, 1, 2].map(|k| ends.get(k).map_or([0.0, 0.0, 1.0], |&end| sub(x[end], corner)));
        (dot(cross(a, b), c), norm(a) * norm(b) * norm(c))
    })
}

/// Turns a cell inside out. Its patches stay with their facets.
pub fn mirror(cell: &mut Cell) {
    let (old, facets) = (*cell, cell.kind().facets());
    match cell.kind() {
        CellKind::Triangle | CellKind::Tet => cell.corners.swap(1, 2),
        CellKind::Quad => cell.corners.swap(1, 3),
        CellKind::Hex => cell.corners.rotate_left(4),
    }
    for (facet, corners) in facets.iter().enumerate() {
        let holds = |other: &[usize], corner: usize| other.iter().any(|&k| old.corners[k] == cell.corners[corner]);
        let before = facets.iter().position(|other| corners.iter().all(|&corner| holds(other, corner)));
        cell.patches[facet] = before.map_or(0, |before| old.patches[before]);
    }
}

impl Draft {
    /// The diagonal of the bounding box.
    pub(super) fn extent(&self) -> f64 {
        let [low, high] = bounds(self.points.iter().copied());
        norm(sub(high, low))
    }

    pub(super) fn distance(&self, a: u32, b: u32) -> f64 {
        norm(sub(self.points[a as usize], self.points[b as usize]))
    }

    /// Moves a 2D mesh to z = 0.
    pub(super) fn flatten(&mut self) -> Checked {
        let [low, high] = bounds(self.points.iter().copied());
        if self.dim == 2 && high[2] - low[2] > 1e-7 * self.extent() {
            return Err(format!(
                "the mesh has surface cells only, and z is not constant on them ({} to {}): put a 2D mesh in an x-y \
                 plane, and mesh a volume with `gmsh -3` and a Physical Volume",
                low[2] as f32, high[2] as f32
            ));
        }
        if self.dim == 2 {
            self.points.iter_mut().for_each(|x| x[2] = 0.0);
        }
        Ok(())
    }

    /// Moving periodic points into place can tip a cell that was nearly flat.
    pub(super) fn check_still_oriented(&self) -> Checked {
        let is_tipped = |cell: &Cell| {
            let x = cell.corners.map(|point| self.points[point as usize]);
            corner_frames(cell.kind(), &x).any(|(determinant, lengths)| determinant <= FLAT * lengths)
        };
        match self.cells.iter().position(is_tipped) {
            Some(cell) => Err(format!("{} is flat once the periodic sides match exactly", self.name(cell))),
            None => Ok(()),
        }
    }

    /// Mirrors the cells that are inside out, and refuses those that are neither way round.
    pub(super) fn orient(&mut self) -> Checked {
        for index in 0..self.cells.len() {
            let cell = self.cells[index];
            let x = cell.corners.map(|point| self.points[point as usize]);
            let (mut positive, mut negative) = (0, 0);
            for (determinant, lengths) in corner_frames(cell.kind(), &x) {
                positive += usize::from(determinant > FLAT * lengths);
                negative += usize::from(determinant < -FLAT * lengths);
            }
            let count = cell.points().len();
            if negative == count {
                mirror(&mut self.cells[index]);
            } else if positive > 0 && negative > 0 {
                return Err(format!("{} is tangled: it is twisted, or not convex", self.name(index)));
            } else if positive < count {
                let size = if self.dim == 2 { "area" } else { "volume" };
                let extent = if cell.kind().is_simplex() { "" } else { " at a corner" };
                return Err(format!("{} is flat: it has no {size}{extent}", self.name(index)));
            }
        }
        Ok(())
    }
}
