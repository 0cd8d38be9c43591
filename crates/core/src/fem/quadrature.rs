//! Gauss rules on the reference cells.

use crate::case::{CellKind, Quadrature};
use crate::mesh::vector::Vector;

/// Points of a reference cell, and weights that sum to its volume.
#[derive(Clone, Debug)]
pub struct Rule(pub Vec<(Vector, f64)>);

/// The Gauss rule on (0, 1) for the weight (1 - x)^alpha. Its points are the roots of a Jacobi polynomial.
fn gauss_jacobi(points: usize, alpha: f64) -> Vec<(f64, f64)> {
    // On (-1, 1), the orthonormal polynomials have b(k + 1) p(k + 1) = (x - a(k)) p(k) - b(k) p(k - 1).
    let a = |k: f64| if alpha > 0.0 { -alpha * alpha / ((2.0 * k + alpha) * (2.0 * k + alpha + 2.0)) } else { 0.0 };
    let b = |k: f64| {
        let s = 2.0 * k + alpha;
        if k > 0.0 { 2.0 * k * (k + alpha) / (s * (s * s - 1.0).sqrt()) } else { 0.0 }
    };
    // The last polynomial, its slope, and the sum of the squares of the others.
    let evaluate = |x: f64| {
        let (mut p, mut slope, mut squares) = ([0.0, 1.0], [0.0; 2], 0.0);
        for k in (0..points).map(|k| k as f64) {
            squares += p[1] * p[1];
            slope = [slope[1], (p[1] + (x - a(k)) * slope[1] - b(k) * slope[0]) / b(k + 1.0)];
            p = [p[1], ((x - a(k)) * p[1] - b(k) * p[0]) / b(k + 1.0)];
        }
        (p[1], slope[1], squares)
    };
    let mut roots: Vec<f64> = Vec::new();
    for _ in 0..points {
        // With the known roots divided out, Newton's method falls from 1 to the largest that is left.
        let (mut x, mut step) = (1.0, 1.0);
        while step > 1e-13 {
            let (p, slope, _) = evaluate(x);
            step = p / (slope - p * roots.iter().map(|root| 1.0 / (x - root)).sum::<f64>());
            x -= step;
        }
        roots.push(x);
    }
    roots.into_iter().rev().map(|x| (0.5 + 0.5 * x, 1.0 / ((alpha + 1.0) * evaluate(x).2))).collect()
}

impl Rule {
    /// A rule on the unit simplex or cube of `dim` dimensions that is exact to `degree`, on the cube in each variable.
    pub fn gauss(dim: usize, simplex: bool, degree: usize) -> Self {
        let mut rule = vec![([0.0; 3], 1.0)];
        for axis in 0..dim {
            // A simplex is a cone over the one below it, whose sections shrink by 1 - x.
            let line = gauss_jacobi(degree / 2 + 1, if simplex { axis as f64 } else { 0.0 });
            let extend = |(&(base, weight), &(x, factor)): (&(Vector, f64), &(f64, f64))| {
                let mut point = base.map(|c| if simplex { c * (1.0 - x) } else { c });
                point[axis] = x;
                (point, weight * factor)
            };
            rule = line.iter().flat_map(|node| rule.iter().map(move |base| (base, node))).map(extend).collect();
        }
        Self(rule)
    }

    /// The rule of degree 2 on a simplex that has one interior point per corner.
    fn interior(dim: usize) -> Self {
        let n = dim as f64;
        let small = (1.0 - 1.0 / (n + 2.0).sqrt()) / (n + 1.0);
        let coordinate = |corner: usize, k: usize| {
            if k >= dim {
                0.0
            } else if k + 1 == corner {
                1.0 - n * small
            } else {
                small
            }
        };
        let weight = 1.0 / (1..=dim + 1).product::<usize>() as f64;
        Self((0..=dim).map(|corner| (std::array::from_fn(|k| coordinate(corner, k)), weight)).collect())
    }
}

/// A rule for each kind of cell.
#[derive(Clone, Debug)]
pub struct Rules([Rule; 4]);

impl Rules {
    pub fn cells(degree: usize) -> Self {
        Self(CellKind::ALL.map(|kind| Rule::gauss(kind.dim(), kind.is_simplex(), degree)))
    }

    /// Rules for the facets of each kind of cell.
    pub fn facets(degree: usize) -> Self {
        Self(CellKind::ALL.map(|kind| Rule::gauss(kind.dim() - 1, kind.is_simplex(), degree)))
    }

    /// The fewest points that integrate a product of two linear basis functions.
    pub fn low() -> Self {
        Self(
            CellKind::ALL.map(|kind| {
                if kind.is_simplex() { Rule::interior(kind.dim()) } else { Rule::gauss(kind.dim(), false, 3) }
            }),
        )
    }

    /// The rules for initial data and error norms of elements of the given order. `Low` holds for order 1 only.
    pub fn for_data(choice: Quadrature, order: usize, dim: usize) -> Self {
        match choice {
            Quadrature::Low if order == 1 => Self::low(),
            _ => Self::cells(2 * order + if dim == 2 { 5 } else { 3 }),
        }
    }

    pub fn of(&self, kind: CellKind) -> &[(Vector, f64)] {
        &self.0[kind as usize].0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_integrate_monomials_exactly() {
        let factorial = |n: usize| (1..=n).map(|k| k as f64).product::<f64>();
        for (degree, rules) in (0..16).map(|degree| (degree, Rules::cells(degree))).chain([(2, Rules::low())]) {
            for kind in CellKind::ALL {
                let c = if kind.dim() == 3 { degree / 3 } else { 0 };
                for a in 0..=degree - c {
                    let powers = [a, degree - c - a, c];
                    let exact = if kind.is_simplex() {
                        powers.map(factorial).iter().product::<f64>() / factorial(degree + kind.dim())
                    } else {
                        powers.iter().map(|&p| 1.0 / (p + 1) as f64).product()
                    };
                    let term =
                        |(x, w): &(Vector, f64)| w * (0..3).map(|k| x[k].powi(powers[k] as i32)).product::<f64>();
                    let sum: f64 = rules.of(kind).iter().map(term).sum();
                    assert!((sum / exact - 1.0).abs() < 1e-12, "{kind:?} {powers:?}");
                }
            }
        }
    }
}
