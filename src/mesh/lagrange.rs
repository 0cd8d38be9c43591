//! Lagrange bases of any order on simplices, with equally spaced nodes.

use crate::mesh::vector::Vector;

/// The nodes of the given order on a simplex of `dim` dimensions, as barycentric coordinates times the order.
/// They run along the first reference axis, then the second, then the third.
pub fn lattice(dim: usize, order: usize) -> Vec<[u8; 4]> {
    let order = order as u8;
    let up_to = |axis: usize, left: u8| 0..=if axis < dim { left } else { 0 };
    let mut nodes = Vec::new();
    for k in up_to(2, order) {
        for j in up_to(1, order - k) {
            nodes.extend(up_to(0, order - k - j).map(|i| [order - i - j - k, i, j, k]));
        }
    }
    nodes
}

/// The barycentric coordinates of a point of the reference simplex.
pub fn barycentric(xi: Vector) -> [f64; 4] {
    [1.0 - xi[0] - xi[1] - xi[2], xi[0], xi[1], xi[2]]
}

/// The value and the reference gradient at `xi` of the basis function of a `lattice` node:
/// the product over corners a and m < node[a] of (order lambda_a - m) / (m + 1).
pub fn lagrange(node: [u8; 4], xi: Vector) -> (f64, Vector) {
    let order = f64::from(node.iter().sum::<u8>());
    // Each corner's product and its derivative by lambda_a, without the divisor that all share.
    let (mut factors, mut slopes, mut divisor) = ([1.0; 4], [0.0; 4], 1.0);
    for (a, lambda) in barycentric(xi).into_iter().enumerate() {
        for m in (0..node[a]).map(f64::from) {
            slopes[a] = slopes[a] * (order * lambda - m) + factors[a] * order;
            factors[a] *= order * lambda - m;
            divisor *= m + 1.0;
        }
    }
    let [f, g, h, k] = factors;
    let partials = [slopes[0] * g * h * k, f * slopes[1] * h * k, f * g * slopes[2] * k, f * g * h * slopes[3]];
    (f * g * h * k / divisor, [1, 2, 3].map(|a| (partials[a] - partials[0]) / divisor))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_basis_reproduces_a_polynomial_of_its_order_and_its_gradient() {
        for (dim, order) in [2, 3].into_iter().flat_map(|dim| (1..=5).map(move |order| (dim, order))) {
            let xi = [0.21, 0.13, if dim == 3 { 0.4 } else { 0.0 }];
            let linear = |x: Vector| 0.3 + x[0] - 2.0 * x[1] + 0.7 * x[2];
            let (mut value, mut slope) = (0.0, 0.0);
            for node in lattice(dim, order) {
                let nodal = linear([1, 2, 3].map(|a| f64::from(node[a]) / order as f64)).powi(order as i32);
                let (basis, gradient) = lagrange(node, xi);
                (value, slope) = (value + nodal * basis, slope + nodal * gradient[1]);
            }
            assert!((value - linear(xi).powi(order as i32)).abs() < 1e-12);
            assert!((slope + 2.0 * order as f64 * linear(xi).powi(order as i32 - 1)).abs() < 1e-11);
        }
    }
}
