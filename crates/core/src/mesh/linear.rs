//! The P1 and Q1 bases on the reference cell.

use crate::case::CellKind;
use crate::mesh::vector::Vector;

/// The value and the reference gradient of each corner's basis function at `xi`.
#[inline(always)]
pub fn linear_basis(kind: CellKind, [x, y, z]: Vector) -> ([f64; 8], [Vector; 8]) {
    const O: Vector = [0.0; 3];
    let [u, v, w] = [1.0 - x, 1.0 - y, 1.0 - z];
    match kind {
        CellKind::Triangle => (
            [u - y, x, y, 0.0, 0.0, 0.0, 0.0, 0.0],
            [[-1.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0], O, O, O, O, O],
        ),
        CellKind::Tet => (
            [u - y - z, x, y, z, 0.0, 0.0, 0.0, 0.0],
            [[-1.0; 3], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0], O, O, O, O],
        ),
        CellKind::Quad => (
            [u * v, x * v, x * y, u * y, 0.0, 0.0, 0.0, 0.0],
            [[-v, -u, 0.0], [v, -x, 0.0], [y, x, 0.0], [-y, u, 0.0], O, O, O, O],
        ),
        CellKind::Hex => (
            [u * v * w, x * v * w, x * y * w, u * y * w, u * v * z, x * v * z, x * y * z, u * y * z],
            [
                [-v * w, -u * w, -u * v],
                [v * w, -x * w, -x * v],
                [y * w, x * w, -x * y],
                [-y * w, u * w, -u * y],
                [-v * z, -u * z, u * v],
                [v * z, -x * z, x * v],
                [y * z, x * z, x * y],
                [-y * z, u * z, u * y],
            ],
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::vector::add_scaled;

    #[test]
    fn each_function_belongs_to_its_corner_and_has_its_gradient() {
        for kind in CellKind::ALL {
            for (a, &corner) in kind.reference_corners().iter().enumerate() {
                assert_eq!(linear_basis(kind, corner).0, std::array::from_fn(|b| f64::from(a == b)));
            }
            // The functions are linear along each axis, so a difference is exact.
            let xi = [0.125, 0.25, 0.375];
            let (values, gradients) = linear_basis(kind, xi);
            for k in 0..3 {
                let moved = linear_basis(kind, add_scaled(xi, 1.0, std::array::from_fn(|l| f64::from(l == k)))).0;
                assert_eq!(gradients.map(|gradient| gradient[k]), std::array::from_fn(|a| moved[a] - values[a]));
            }
        }
    }
}
