//! What the boundary conditions around a node leave free of its velocity.

use crate::case::{Boundary, BoundaryKind};
use crate::mesh::vector::{Vector, add_scaled, dot, norm};

/// Slip facets whose normals differ by more than 40 degrees meet in a corner, and others sample one smooth wall.
pub const SMOOTH_COSINE: f64 = 0.766;

/// A boundary facet that a node lies on.
#[derive(Clone, Copy, Debug)]
pub struct Contact {
    /// The facet's condition, in `Case::boundaries`.
    pub table: usize,
    /// The outward normal, weighted by the node's share of the facet, which must not vanish. If that share is the
    /// integral of the node's basis function, no mass leaves through a curved slip wall.
    pub normal: Vector,
}

/// The condition on one node's velocity.
#[derive(Clone, Copy, Debug)]
pub struct Constraint {
    /// The projector on the directions that stay free. It is zero for a wall, a velocity and a slip corner.
    pub free: [Vector; 3],
    /// The wall or velocity table that gives the value. For slip and pressure, the other directions are at rest.
    pub table: Option<usize>,
}

impl Constraint {
    /// Whether it leaves no direction free.
    pub fn is_fixed(&self) -> bool {
        self.free == [[0.0; 3]; 3]
    }

    /// The constraint of a node with the given contacts, unless they are all tractions and outflows.
    pub fn new(dim: usize, boundaries: &[Boundary], contacts: &[Contact]) -> Option<Self> {
        let kind = |contact: &&Contact| boundaries[contact.table].kind;
        let winner = contacts.iter().min_by_key(|contact| (kind(contact), std::cmp::Reverse(contact.table)))?;
        let normals = |of: BoundaryKind| contacts.iter().filter(move |contact| kind(contact) == of).map(|c| c.normal);
        match kind(&winner) {
            BoundaryKind::Wall | BoundaryKind::Velocity => {
                Some(Self { free: [[0.0; 3]; 3], table: Some(winner.table) })
            }
            BoundaryKind::Slip | BoundaryKind::Pressure => {
                let along_walls = tangent_projector(dim, &normals(BoundaryKind::Slip).collect::<Vec<_>>());
                let across = normals(BoundaryKind::Pressure).fold([0.0; 3], |sum, n| add_scaled(sum, 1.0, n));
                let free = if norm(across) > 0.0 { narrowed_to(along_walls, across) } else { along_walls };
                Some(Self { free, table: None })
            }
            BoundaryKind::Traction | BoundaryKind::Outflow => None,
        }
    }

    /// The free part of a vector.
    #[inline]
    pub fn project(&self, v: Vector) -> Vector {
        self.free.map(|row| dot(row, v))
    }
}

/// The projector on the part of `direction` that `free` leaves. It is zero if hardly any is left.
fn narrowed_to(free: [Vector; 3], direction: Vector) -> [Vector; 3] {
    let left = free.map(|row| dot(row, direction));
    if norm(left) > 0.1 * norm(direction) { left.map(|a| left.map(|b| a * b / dot(left, left))) } else { [[0.0; 3]; 3] }
}

/// The projector on the directions along all the walls that the facets with these normals form.
fn tangent_projector(dim: usize, normals: &[Vector]) -> [Vector; 3] {
    let mut wall: Vec<usize> = (0..normals.len()).collect();
    for (a, b) in (0..normals.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
        if dot(normals[a], normals[b]) > SMOOTH_COSINE * norm(normals[a]) * norm(normals[b]) {
            let (from, to) = (wall[a], wall[b]);
            wall.iter_mut().filter(|wall| **wall == from).for_each(|wall| *wall = to);
        }
    }
    let mut free: [Vector; 3] = std::array::from_fn(|i| std::array::from_fn(|j| f64::from(i == j && i < dim)));
    for label in 0..normals.len() {
        let normal =
            (0..normals.len()).filter(|&a| wall[a] == label).fold([0.0; 3], |sum, a| add_scaled(sum, 1.0, normals[a]));
        let new = free.map(|row| dot(row, normal));
        // A normal within 6 degrees of those before it, such as the far side of a thin plate, blocks nothing more.
        if norm(new) > 0.1 * norm(normal) {
            free = std::array::from_fn(|i| add_scaled(free[i], -new[i] / dot(new, new), new));
        }
    }
    if free[0][0] + free[1][1] + free[2][2] < 0.5 { [[0.0; 3]; 3] } else { free }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slip_leaves_the_directions_along_walls_edges_and_corners() {
        let freedom = |dim, normals: &[Vector]| {
            tangent_projector(dim, normals).iter().enumerate().map(|(k, row)| row[k]).sum::<f64>().round()
        };
        let (x, y, z, nearly_x) = ([2.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 3.0], [1.0, 0.3, 0.0]);
        assert_eq!([freedom(2, &[x, nearly_x]), freedom(2, &[x, y])], [1.0, 0.0]);
        assert_eq!([freedom(3, &[x, x]), freedom(3, &[x, z, nearly_x]), freedom(3, &[x, y, z])], [2.0, 1.0, 0.0]);
        let mean = add_scaled(x, 1.0, nearly_x);
        assert!(tangent_projector(2, &[x, nearly_x]).iter().all(|&row| dot(row, mean).abs() < 1e-15));
    }
}
