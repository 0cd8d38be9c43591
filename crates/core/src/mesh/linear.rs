//! The P1 and Q1 bases on the reference cell.

use crate::case::CellKind;
use crate::mesh::vector::Vector;

/// The value and the reference gradient of each corner's basis function at `xi`.
#[inline]
pub fn linear_basis(kind: CellKind, xi: Vector) -> ([f64; 8], [Vector; 8]) {
    let (mut values, mut gradients) = ([0.0; 8], [[0.0; 3]; 8]);
    if kind.is_simplex() {
        values[0] = 1.0;
        for k in 0..kind.dim() {
            (values[0], values[k + 1]) = (values[0] - xi[k], xi[k]);
            (gradients[0][k], gradients[k + 1][k]) = (-1.0, 1.0);
        }
        return (values, gradients);
    }
    for (a, corner) in kind.reference_corners().iter().enumerate() {
        let slope = corner.map(|c| 2.0 * c - 1.0);
        let [f, g, h] = [0, 1, 2].map(|k| 1.0 - corner[k] + slope[k] * xi[k]);
        values[a] = f * g * h;
        gradients[a] = [slope[0] * g * h, f * slope[1] * h, if kind.dim() == 3 { f * g * slope[2] } else { 0.0 }];
    }
    (values, gradients)
}
