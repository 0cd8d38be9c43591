//! The edges of the local mesh, periodic ones included, with the cells on either side.

use super::space::{Space, Triangle};
use crate::mesh::vector::{add_scaled, norm, sub};
use crate::mesh::{Adjacency, Mesh};

/// A cell, with its corners counted from the one opposite an edge.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Side {
    pub cell: u32,
    pub first: u8,
}

impl Side {
    pub fn triangle(self, mesh: &Mesh) -> Triangle {
        Triangle::new(mesh, self.cell as usize, self.first.into())
    }

    /// Node k of the cell in this order of the corners.
    pub fn node(self, space: &Space, k: usize) -> u32 {
        space.of_cell(self.cell as usize)[k / 3 * 3 + (k + usize::from(self.first)) % 3]
    }
}

/// The two sides of an edge. On a wall both are the same.
#[derive(Clone, Copy, Debug)]
pub struct Edge(pub [Side; 2]);

impl Edge {
    pub fn is_wall(self) -> bool {
        self.0[0] == self.0[1]
    }

    /// The two ends, and the corner opposite on each side.
    pub fn vertices(self, linear: &Space) -> [u32; 4] {
        let [near, far] = self.0;
        [near.node(linear, 1), near.node(linear, 2), near.node(linear, 0), far.node(linear, 0)]
    }

    /// The length, and the weight of each of `vertices` in the jump of the normal derivative. On a wall all are zero.
    pub fn jump(self, mesh: &Mesh) -> (f64, [f64; 4]) {
        if self.is_wall() {
            return (0.0, [0.0; 4]);
        }
        let triangles = self.0.map(|side| side.triangle(mesh));
        let [near, far] = triangles.map(|triangle| [0, 1, 2].map(|a| triangle.normal_derivative(0, a)));
        (triangles[0].length(0), [near[1] + far[2], near[2] + far[1], near[0], far[0]])
    }
}

/// The wall edges of the local cells, and the edges between two of them.
pub fn find(linear: &Space) -> Vec<Edge> {
    let geometry = &linear.mesh.geometry;
    let around = Adjacency::inverse(linear.map.local(), geometry.cells.len(), |c| linear.of_cell(c).iter().copied());
    let sides = |cell: u32| (0..3).map(move |first| Side { cell, first });
    let extent = |side: Side| {
        let corners = geometry.cells[side.cell as usize].corners;
        let [from, to] = [1, 2].map(|a| geometry.points[corners[(a + usize::from(side.first)) % 3] as usize].x);
        sub(to, from)
    };
    let pair = |near: Side| {
        if geometry.cells[near.cell as usize].patch(near.first.into()).is_some() {
            return Some(Edge([near; 2]));
        }
        let ends = [1, 2].map(|a| near.node(linear, a));
        let later = around.row(ends[0] as usize).iter().filter(|&&cell| cell > near.cell);
        // On a coarse periodic mesh two edges can join the same vertices, one of them around the domain.
        let matches = |far: &Side| {
            [2, 1].map(|a| far.node(linear, a)) == ends
                && norm(add_scaled(extent(near), 1.0, extent(*far))) < 1e-2 * norm(extent(near))
        };
        later.flat_map(|&cell| sides(cell)).find(matches).map(|far| Edge([near, far]))
    };
    (0..geometry.cells.len() as u32).flat_map(sides).filter_map(pair).collect()
}
