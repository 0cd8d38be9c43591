//! The basis of a P1 or Q1 solution on a cell of the mesh.

use super::{Mapped, linear_basis};
use crate::case::CellKind;
use crate::mesh::vector::Vector;

/// The value and the gradient of each corner's basis function at one point.
#[derive(Clone, Debug)]
pub struct CornerBasis {
    pub values: [f64; 8],
    pub gradients: [Vector; 8],
}

impl CornerBasis {
    #[inline]
    pub fn at(kind: CellKind, point: &Mapped) -> Self {
        let (values, mut gradients) = linear_basis(kind, point.xi);
        gradients[..kind.corner_count()].iter_mut().for_each(|gradient| *gradient = point.gradient(*gradient));
        Self { values, gradients }
    }
}
