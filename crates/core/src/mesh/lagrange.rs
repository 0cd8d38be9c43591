//! Lagrange bases of any order on simplices, with equally spaced nodes.

use crate::mesh::vector::Vector;

/// The highest order that `LagrangeBasis` has room for. The readers of files refuse any beyond it.
pub const MOST_ORDER: usize = 6;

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

/// The functions of one order at one point. That of a `lattice` node is the product over corners a and m < node[a] of
/// (order lambda_a - m) / (m + 1).
pub struct LagrangeBasis {
    /// By corner and count of factors: their product, and its derivative by lambda_a.
    products: [[(f64, f64); MOST_ORDER + 1]; 4],
}

impl LagrangeBasis {
    pub fn new(order: usize, xi: Vector) -> Self {
        Self::up_to(order as u8, [order as u8; 4], xi)
    }

    #[inline]
    fn up_to(order: u8, counts: [u8; 4], xi: Vector) -> Self {
        let (order, mut products) = (f64::from(order), [[(1.0, 0.0); MOST_ORDER + 1]; 4]);
        for ((products, lambda), count) in products.iter_mut().zip(barycentric(xi)).zip(counts) {
            for m in 0..usize::from(count) {
                let ((value, slope), factor, divisor) = (products[m], order * lambda - m as f64, (m + 1) as f64);
                products[m + 1] = (value * factor / divisor, (slope * factor + value * order) / divisor);
            }
        }
        Self { products }
    }

    /// The value and the reference gradient of a node's function.
    #[inline]
    pub fn of(&self, node: [u8; 4]) -> (f64, Vector) {
        let [(f, df), (g, dg), (h, dh), (k, dk)] = [0, 1, 2, 3].map(|a| self.products[a][usize::from(node[a])]);
        let first = df * g * h * k;
        (f * g * h * k, [f * dg * h * k - first, f * g * dh * k - first, f * g * h * dk - first])
    }
}

/// `LagrangeBasis::of` for a single node.
pub fn lagrange(node: [u8; 4], xi: Vector) -> (f64, Vector) {
    LagrangeBasis::up_to(node.iter().sum(), node, xi).of(node)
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
