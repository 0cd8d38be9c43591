//! The inverse of a small dense matrix.

/// Inverts `n` rows of `n` entries in place, by elimination without pivoting. That suits a definite matrix, and a
/// saddle point whose definite block comes first. A singular one leaves entries that are not finite.
#[inline(always)]
pub fn invert(matrix: &mut [f64], n: usize) {
    let matrix = &mut matrix[..n * n];
    for k in 0..n {
        let reciprocal = 1.0 / std::mem::replace(&mut matrix[k * n + k], 1.0);
        (0..n).for_each(|j| matrix[k * n + j] *= reciprocal);
        for i in (0..n).filter(|&i| i != k) {
            let factor = std::mem::replace(&mut matrix[i * n + k], 0.0);
            (0..n).for_each(|j| matrix[i * n + j] -= factor * matrix[k * n + j]);
        }
    }
}

/// The same for the matrix of these entries, row by row.
pub fn inverse(n: usize, entry: &dyn Fn(usize, usize) -> f64) -> Vec<f64> {
    let mut matrix: Vec<f64> = (0..n * n).map(|at| entry(at / n, at % n)).collect();
    invert(&mut matrix, n);
    matrix
}
