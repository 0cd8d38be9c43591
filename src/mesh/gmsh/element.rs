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
}

/// The type numbers of each shape, each with its count of nodes.
#[rustfmt::skip]
const TYPES: [(Shape, &[(i64, usize)]); 8] = [
    (Shape::Cell(CellKind::Tet), &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56), (32, 22), (33, 28), (71, 84), (137, 16)]),
    (Shape::Cell(CellKind::Triangle), &[(2, 3), (9, 6), (20, 9), (21, 10), (22, 12), (23, 15), (24, 15), (25, 21), (42, 28)]),
    (Shape::Cell(CellKind::Hex), &[(5, 8), (12, 27), (17, 20), (92, 64), (93, 125), (94, 216), (95, 343), (99, 32), (100, 44), (101, 56)]),
    (Shape::Cell(CellKind::Quad), &[(3, 4), (10, 9), (16, 8), (36, 16), (37, 25), (38, 36), (39, 12), (40, 16), (41, 20), (47, 49)]),
    (Shape::Prism, &[(6, 6), (13, 18), (18, 15), (90, 40), (91, 75), (106, 126), (111, 24), (112, 33), (113, 42)]),
    (Shape::Pyramid, &[(7, 5), (14, 14), (19, 13), (118, 30), (119, 55), (120, 91), (125, 21), (126, 29), (127, 37)]),
    (Shape::Line, &[(1, 2), (8, 3), (26, 4), (27, 5), (28, 6), (62, 7)]),
    (Shape::Point, &[(15, 1)]),
];

impl ElementType {
    pub fn new(number: i64) -> Result<Self, String> {
        for (shape, types) in TYPES {
            if let Some(&(_, nodes)) = types.iter().find(|known| known.0 == number) {
                return Ok(Self { shape, nodes });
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
