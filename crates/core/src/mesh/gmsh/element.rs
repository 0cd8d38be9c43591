//! Gmsh's element types. Every type lists its corners first.

use crate::case::CellKind;
use crate::mesh::Cell;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Point,
    Line,
    Cell(CellKind),
    Prism,
    Pyramid,
}

#[derive(Clone, Copy)]
pub struct ElementType {
    pub shape: Shape,
    pub nodes: usize,
    pub order: usize,
}

/// The types of each shape, each as its number, its count of nodes and its order.
#[rustfmt::skip]
const TYPES: [(Shape, &[[usize; 3]]); 8] = [
    (Shape::Cell(CellKind::Tet), &[[4, 4, 1], [11, 10, 2], [29, 20, 3], [30, 35, 4], [31, 56, 5], [32, 22, 4], [33, 28, 5],
        [71, 84, 6], [137, 16, 3]]),
    (Shape::Cell(CellKind::Triangle), &[[2, 3, 1], [9, 6, 2], [20, 9, 3], [21, 10, 3], [22, 12, 4], [23, 15, 4], [24, 15, 5],
        [25, 21, 5], [42, 28, 6]]),
    (Shape::Cell(CellKind::Hex), &[[5, 8, 1], [12, 27, 2], [17, 20, 2], [92, 64, 3], [93, 125, 4], [94, 216, 5], [95, 343, 6],
        [99, 32, 3], [100, 44, 4], [101, 56, 5]]),
    (Shape::Cell(CellKind::Quad), &[[3, 4, 1], [10, 9, 2], [16, 8, 2], [36, 16, 3], [37, 25, 4], [38, 36, 5], [39, 12, 3],
        [40, 16, 4], [41, 20, 5], [47, 49, 6]]),
    (Shape::Prism, &[[6, 6, 1], [13, 18, 2], [18, 15, 2], [90, 40, 3], [91, 75, 4], [106, 126, 5], [111, 24, 3], [112, 33, 4],
        [113, 42, 5]]),
    (Shape::Pyramid, &[[7, 5, 1], [14, 14, 2], [19, 13, 2], [118, 30, 3], [119, 55, 4], [120, 91, 5], [125, 21, 3],
        [126, 29, 4], [127, 37, 5]]),
    (Shape::Line, &[[1, 2, 1], [8, 3, 2], [26, 4, 3], [27, 5, 4], [28, 6, 5], [62, 7, 6]]),
    (Shape::Point, &[[15, 1, 1]]),
];

/// The faces of a tet, in the order of their inner nodes, which follow those of the edges.
pub const TET_FACES: [[usize; 3]; 4] = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [3, 1, 2]];

/// The inner nodes of a triangle, as their weights of its corners. They form a triangle of their own, which again lists its
/// corners, its edges and its inner nodes.
pub fn inner_nodes(order: usize) -> Vec<[u8; 3]> {
    let Some(size) = (order as u8).checked_sub(3) else { return Vec::new() };
    let on_edge = |from: usize, k: u8| std::array::from_fn(|a| [size - k, k, 0][(a + 3 - from) % 3]);
    let corners = (0..if size == 0 { 1 } else { 3 }).map(|corner| on_edge(corner, 0));
    let edges = (0..3).flat_map(|from| (1..size).map(move |k| on_edge(from, k)));
    corners.chain(edges).chain(inner_nodes(size.into())).map(|node: [u8; 3]| node.map(|weight| weight + 1)).collect()
}

impl ElementType {
    pub fn new(number: i64) -> Result<Self, String> {
        for (shape, types) in TYPES {
            if let Some(&[_, nodes, order]) = types.iter().find(|known| known[0] as i64 == number) {
                return Ok(Self { shape, nodes, order });
            }
        }
        Err(format!("unsupported cell type {number}: use triangles, quads, tetrahedra, hexahedra, prisms or pyramids"))
    }

    pub fn dim(self) -> usize {
        match self.shape {
            Shape::Point => 0,
            Shape::Line => 1,
            Shape::Cell(kind) => kind.dim(),
            Shape::Prism | Shape::Pyramid => 3,
        }
    }

    pub fn corners(self) -> usize {
        match self.shape {
            Shape::Point | Shape::Line => self.dim() + 1,
            Shape::Cell(kind) => kind.corner_count(),
            Shape::Prism => 6,
            Shape::Pyramid => 5,
        }
    }

    /// The edges of a cell, in the order of their inner nodes, which follow the corners.
    #[rustfmt::skip]
    pub fn edges(self) -> &'static [[usize; 2]] {
        match self.shape {
            Shape::Point | Shape::Line => &[],
            Shape::Cell(CellKind::Triangle) => &[[0, 1], [1, 2], [2, 0]],
            Shape::Cell(CellKind::Quad) => &[[0, 1], [1, 2], [2, 3], [3, 0]],
            Shape::Cell(CellKind::Tet) => &[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]],
            Shape::Cell(CellKind::Hex) =>
                &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 5], [2, 3], [2, 6], [3, 7], [4, 5], [4, 7], [5, 6], [6, 7]],
            Shape::Prism => &[[0, 1], [0, 2], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [3, 5], [4, 5]],
            Shape::Pyramid => &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 4], [2, 3], [2, 4], [3, 4]],
        }
    }

    /// The cell with these corners. Until it is split, a prism or a pyramid is a hex that repeats some.
    pub fn cell(self, tag: u64, corners: &[u32]) -> Option<Cell> {
        let collapsed = |places: [usize; 8]| Cell::new(tag, CellKind::Hex, &places.map(|k| corners[k]));
        match self.shape {
            Shape::Point | Shape::Line => None,
            Shape::Cell(kind) => Some(Cell::new(tag, kind, corners)),
            Shape::Prism => Some(collapsed([0, 1, 2, 2, 3, 4, 5, 5])),
            Shape::Pyramid => Some(collapsed([0, 1, 2, 3, 4, 4, 4, 4])),
        }
    }
}
