//! The corners, edges and facets of each kind of cell. Corners are in VTK's order, which is also Gmsh's.

use crate::case::CellKind;

impl CellKind {
    pub fn is_simplex(self) -> bool {
        matches!(self, Self::Triangle | Self::Tet)
    }

    /// The corners of the reference cell: the unit simplex or the unit cube.
    pub fn reference_corners(self) -> &'static [[f64; 3]] {
        const SIMPLEX: [[f64; 3]; 4] = [[0., 0., 0.], [1., 0., 0.], [0., 1., 0.], [0., 0., 1.]];
        const CUBE: [[f64; 3]; 8] = [
            [0., 0., 0.],
            [1., 0., 0.],
            [1., 1., 0.],
            [0., 1., 0.],
            [0., 0., 1.],
            [1., 0., 1.],
            [1., 1., 1.],
            [0., 1., 1.],
        ];
        match self {
            Self::Triangle => &SIMPLEX[..3],
            Self::Quad => &CUBE[..4],
            Self::Tet => &SIMPLEX,
            Self::Hex => &CUBE,
        }
    }

    pub fn corner_count(self) -> usize {
        self.reference_corners().len()
    }

    /// The corners of each facet, ordered so that the right-hand rule gives the outward normal.
    /// Facet k of a simplex lies opposite corner k.
    pub fn facets(self) -> &'static [&'static [usize]] {
        match self {
            Self::Triangle => &[&[1, 2], &[2, 0], &[0, 1]],
            Self::Quad => &[&[0, 1], &[1, 2], &[2, 3], &[3, 0]],
            Self::Tet => &[&[1, 2, 3], &[0, 3, 2], &[0, 1, 3], &[0, 2, 1]],
            Self::Hex => &[&[0, 3, 2, 1], &[4, 5, 6, 7], &[0, 1, 5, 4], &[1, 2, 6, 5], &[2, 3, 7, 6], &[3, 0, 4, 7]],
        }
    }

    pub fn edges(self) -> &'static [&'static [usize]] {
        match self {
            Self::Triangle | Self::Quad => self.facets(),
            Self::Tet => &[&[0, 1], &[1, 2], &[2, 0], &[0, 3], &[1, 3], &[2, 3]],
            Self::Hex => &[
                &[0, 1],
                &[1, 2],
                &[2, 3],
                &[3, 0],
                &[4, 5],
                &[5, 6],
                &[6, 7],
                &[7, 4],
                &[0, 4],
                &[1, 5],
                &[2, 6],
                &[3, 7],
            ],
        }
    }
}
