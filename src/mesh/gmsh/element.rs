//! Gmsh's element types. Every type lists its corners first.

use crate::case::CellKind;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Point,
    Line,
    Cell(CellKind),
}

#[derive(Clone, Copy)]
pub struct ElementType {
    pub shape: Shape,
    pub nodes: usize,
}

/// The type numbers of each shape, each with its count of nodes.
#[rustfmt::skip]
const TYPES: [(Shape, &[(i64, usize)]); 6] = [
    (Shape::Cell(CellKind::Tet), &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56), (32, 22), (33, 28), (71, 84), (137, 16)]),
    (Shape::Cell(CellKind::Triangle), &[(2, 3), (9, 6), (20, 9), (21, 10), (22, 12), (23, 15), (24, 15), (25, 21), (42, 28)]),
    (Shape::Cell(CellKind::Hex), &[(5, 8), (12, 27), (17, 20), (92, 64), (93, 125), (94, 216), (95, 343), (99, 32), (100, 44), (101, 56)]),
    (Shape::Cell(CellKind::Quad), &[(3, 4), (10, 9), (16, 8), (36, 16), (37, 25), (38, 36), (39, 12), (40, 16), (41, 20), (47, 49)]),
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
        let name = match number {
            6 | 13 | 18 | 90 | 91 => " (a prism)",
            7 | 14 | 19 | 118 | 119 => " (a pyramid)",
            _ => "",
        };
        Err(format!("unsupported cell type {number}{name}: use triangles, quads, tetrahedra or hexahedra"))
    }

    pub fn dim(self) -> usize {
        match self.shape {
            Shape::Point => 0,
            Shape::Line => 1,
            Shape::Cell(kind) => kind.dim(),
        }
    }

    pub fn corners(self) -> usize {
        if let Shape::Cell(kind) = self.shape { kind.corner_count() } else { self.dim() + 1 }
    }
}
