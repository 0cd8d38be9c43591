//! Dense kernels on eight cells at once, one in each vector lane.

use crate::simd::{Lanes, dispatch};

/// The rows of a `Table` that share one pass over its input.
const GROUP: usize = 6;

/// A matrix of the reference cell, the same for all lanes.
#[derive(Clone, Debug, Default)]
pub struct Table {
    pub rows: usize,
    pub columns: usize,
    groups: Vec<[f64; GROUP]>,
}

impl Table {
    pub fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self::filled(rows, columns, &entry)
    }

    /// The body of `new`, compiled once for all its callers.
    fn filled(rows: usize, columns: usize, entry: &dyn Fn(usize, usize) -> f64) -> Self {
        let mut groups = vec![[0.0; GROUP]; rows.div_ceil(GROUP) * columns];
        for row in 0..rows {
            (0..columns).for_each(|column| groups[row / GROUP * columns + column][row % GROUP] = entry(row, column));
        }
        Self { rows, columns, groups }
    }

    #[inline]
    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.groups[row / GROUP * self.columns + column][row % GROUP]
    }

    /// A buffer that can take the product of a table of this many rows.
    pub fn buffer(rows: usize) -> Vec<Lanes> {
        vec![Lanes::ZERO; rows.next_multiple_of(GROUP)]
    }

    /// The product with the start of `x`, in a `buffer`.
    #[inline(always)]
    pub fn times<'a>(&self, x: &[Lanes], buffer: &'a mut [Lanes]) -> &'a [Lanes] {
        multiply(&self.groups, &x[..self.columns], &mut buffer[..self.rows.next_multiple_of(GROUP)]);
        &buffer[..self.rows]
    }
}

fn multiply(groups: &[[f64; GROUP]], x: &[Lanes], y: &mut [Lanes]) {
    dispatch(
        #[inline(always)]
        |set| {
            let fused = set.has_fma();
            for (group, y) in groups.chunks_exact(x.len()).zip(y.as_chunks_mut::<GROUP>().0) {
                let mut sums = [Lanes::ZERO; GROUP];
                for (entries, &x) in group.iter().zip(x) {
                    for k in 0..GROUP {
                        sums[k] = sums[k].add_product(Lanes::splat(entries[k]), x, fused);
                    }
                }
                *y = sums;
            }
        },
    );
}

/// Cuts at least ten columns into panels of five to seven, which fill the vector registers.
#[inline(always)]
fn panels(columns: usize) -> impl Iterator<Item = (usize, usize)> {
    let count = columns.div_ceil(7);
    (0..count).map(move |k| (k * columns / count, (k + 1) * columns / count - k * columns / count))
}

/// Static condensation of the rows [A B b; C D d], where A is `inner` square and [B b] has `outer + 1` columns.
///
/// Leaves X = A^-1 [B b] in `lift`, and [D d] - C X in place of [D d]. It does not pivot: the velocities come
/// first, and the symmetric parts of their block and of its Schur complement are definite.
pub fn condense(matrix: &mut [Lanes], inner: usize, outer: usize, lift: &mut [Lanes]) {
    dispatch(
        #[inline(always)]
        |set| {
            let fused = set.has_fma();
            let stride = inner + outer + 1;
            // A = L U, stored with the reciprocals of the pivots.
            for k in 0..inner {
                let (pivot_row, below) = matrix[k * stride..inner * stride].split_at_mut(stride);
                let reciprocal = pivot_row[k].map(f64::recip);
                pivot_row[k] = reciprocal;
                for row in below.chunks_exact_mut(stride) {
                    let factor = row[k] * reciprocal;
                    row[k] = factor;
                    for (entry, &above) in row[k + 1..inner].iter_mut().zip(&pivot_row[k + 1..inner]) {
                        *entry = entry.add_product(-factor, above, fused);
                    }
                }
            }
            for (first, width) in panels(outer + 1) {
                let x = &mut lift[first * inner..][..width * inner];
                match width {
                    5 => condense_panel::<5>(matrix, stride, inner + first, x.as_chunks_mut().0, fused),
                    6 => condense_panel::<6>(matrix, stride, inner + first, x.as_chunks_mut().0, fused),
                    _ => condense_panel::<7>(matrix, stride, inner + first, x.as_chunks_mut().0, fused),
                }
            }
        },
    );
}

#[inline(always)]
fn subtract_rows<const W: usize>(
    mut sums: [Lanes; W],
    factors: &[Lanes],
    rows: &[[Lanes; W]],
    fused: bool,
) -> [Lanes; W] {
    for (&factor, row) in factors.iter().zip(rows) {
        for k in 0..W {
            sums[k] = sums[k].add_product(-factor, row[k], fused);
        }
    }
    sums
}

#[inline(always)]
fn condense_panel<const W: usize>(
    matrix: &mut [Lanes],
    stride: usize,
    column: usize,
    x: &mut [[Lanes; W]],
    fused: bool,
) {
    let inner = x.len();
    let (upper, lower) = matrix.split_at_mut(inner * stride);
    for (i, row) in upper.chunks_exact(stride).enumerate() {
        x[i] = subtract_rows(row[column..].as_chunks().0[0], &row[..i], x, fused);
    }
    for i in (0..inner).rev() {
        let row = &upper[i * stride..][..inner];
        let sums = subtract_rows(x[i], &row[i + 1..], &x[i + 1..], fused);
        for k in 0..W {
            x[i][k] = sums[k] * row[i];
        }
    }
    for row in lower.chunks_exact_mut(stride) {
        let (factors, rest) = row.split_at_mut(column);
        let panel = &mut rest.as_chunks_mut().0[0];
        *panel = subtract_rows(*panel, factors, x, fused);
    }
}

/// The inner unknowns A^-1 (b - B outer), from the `lift` that `condense` left.
pub fn recover(lift: &[Lanes], outer: &[Lanes], inner: &mut [Lanes]) {
    dispatch(
        #[inline(always)]
        |_| {
            inner.fill(Lanes::ZERO);
            for (first, width) in panels(outer.len() + 1) {
                let known = &outer[first..outer.len().min(first + width)];
                for (row, value) in lift[first * inner.len()..].chunks_exact(width).zip(inner.iter_mut()) {
                    *value += row.get(known.len()).copied().unwrap_or_default() - Lanes::dot(row, known);
                }
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::simd::LANES;

    #[test]
    fn condensation_keeps_the_solution_of_every_lane() {
        let number = |seed: usize| Lanes(from_fn(|l| ((seed * LANES + l) as f64).powi(2).sin()));
        for (inner, outer) in (9..30).map(|outer| (outer % 7 + 3, outer)) {
            let size = inner + outer;
            let solution: Vec<_> = (0..size).map(|i| number(9000 + i)).collect();
            let mut matrix = Vec::new();
            for i in 0..size {
                matrix.extend((0..size).map(|j| number(i * size + j) + if i == j { 12.0 } else { 0.0 }));
                matrix.push(Lanes::dot(&matrix[i * (size + 1)..], &solution));
            }
            let (mut lift, mut found) = (vec![Lanes::ZERO; inner * (outer + 1)], vec![Lanes::ZERO; inner]);
            condense(&mut matrix, inner, outer, &mut lift);
            recover(&lift, &solution[inner..], &mut found);
            let rows = matrix.chunks(size + 1).skip(inner);
            let residuals = rows.map(|row| Lanes::dot(&row[inner..], &solution[inner..]) - row[size]);
            let errors = found.iter().zip(&solution).map(|(&a, &b)| a - b);
            assert!(residuals.chain(errors).flat_map(|lane| lane.0).all(|error| error.abs() < 1e-12));
        }
    }
}
