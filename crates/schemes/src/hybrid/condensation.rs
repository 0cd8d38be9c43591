//! Static condensation of eight cells at once, one in each vector lane.
//!
//! All work is on panels of `W` columns, of which `R` rows at a time stay in the vector registers.

use crate::simd::{Fma, InstructionSet, Lanes, dispatch, scaled};

/// The columns of a panel of the factorisation.
const PIVOTS: usize = 5;

/// Cuts at least ten columns into panels of five to seven.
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
            let panel = Panel { stride: inner + outer + 1, first: 0, fma: Fma::of(set) };
            match set {
                InstructionSet::Avx512 => panel.condense::<2>(matrix, inner, lift),
                _ => panel.condense::<1>(matrix, inner, lift),
            }
        },
    );
}

/// Some columns from `first` on, in rows of `stride` entries.
#[derive(Clone, Copy)]
struct Panel {
    stride: usize,
    first: usize,
    fma: Fma,
}

impl Panel {
    #[inline(always)]
    fn condense<const R: usize>(mut self, matrix: &mut [Lanes], inner: usize, lift: &mut [Lanes]) {
        let upper = &mut matrix[..inner * self.stride];
        while self.first + PIVOTS <= inner {
            self.factorise::<R, PIVOTS>(upper, lift.as_chunks_mut().0);
            self.first += PIVOTS;
        }
        while self.first < inner {
            self.factorise::<1, 1>(upper, lift.as_chunks_mut().0);
            self.first += 1;
        }
        for (first, width) in panels(self.stride - inner) {
            let x = &mut lift[first * inner..][..width * inner];
            self.first = inner + first;
            match width {
                5 => self.eliminate::<R, 5>(matrix, x.as_chunks_mut().0),
                6 => self.eliminate::<R, 6>(matrix, x.as_chunks_mut().0),
                _ => self.eliminate::<R, 7>(matrix, x.as_chunks_mut().0),
            }
        }
    }

    /// Extends A = L U to this panel. U is stored with the reciprocals of its pivots.
    #[inline(always)]
    fn factorise<const R: usize, const W: usize>(self, matrix: &mut [Lanes], work: &mut [[Lanes; W]]) {
        let (above, (upper, lower)) = (&mut work[..self.first], matrix.split_at_mut(self.first * self.stride));
        self.solve_lower::<R, W>(upper, above);
        self.store(upper, above);
        self.update::<R, W>(lower, above);
        let mut square = self.load::<W, W>(lower);
        for k in 0..W {
            square[k][k] = square[k][k].map(f64::recip);
            for i in k + 1..W {
                square[i] = self.divide_entry(square[i], k, &square[k]);
            }
        }
        self.store(lower, &square);
        for row in lower[W * self.stride..].chunks_exact_mut(self.stride) {
            let [mut entries] = self.load::<1, W>(row);
            for k in 0..W {
                entries = self.divide_entry(entries, k, &square[k]);
            }
            self.store(row, &[entries]);
        }
    }

    /// Turns entry k of a row into its factor of L, and takes that multiple of the pivot's row from the later entries.
    #[inline(always)]
    fn divide_entry<const W: usize>(self, mut row: [Lanes; W], k: usize, pivot_row: &[Lanes; W]) -> [Lanes; W] {
        row[k] = row[k] * pivot_row[k];
        for j in k + 1..W {
            row[j] = self.fma.add(row[j], -row[k], pivot_row[j]);
        }
        row
    }

    /// Sets `x` to this panel of X, and updates that of [D d].
    #[inline(always)]
    fn eliminate<const R: usize, const W: usize>(self, matrix: &mut [Lanes], x: &mut [[Lanes; W]]) {
        let (upper, lower) = matrix.split_at_mut(x.len() * self.stride);
        self.solve_lower::<R, W>(upper, x);
        self.solve_upper::<R, W>(upper, x);
        self.update::<R, W>(lower, x);
    }

    /// x = L^-1 times the first rows of the panel.
    #[inline(always)]
    fn solve_lower<const R: usize, const W: usize>(self, matrix: &[Lanes], x: &mut [[Lanes; W]]) {
        // L has a unit diagonal, so an odd first row needs no work.
        let odd = x.len() % R;
        if odd == 1 {
            [x[0]] = self.load(matrix);
        }
        for group in 0..x.len() / R {
            let i = odd + group * R;
            let rows = &matrix[i * self.stride..];
            let mut sums = self.less_products::<R, W>(self.load(rows), rows, &x[..i]);
            for r in 1..R {
                sums[r] = self.less_multiple(sums[r], rows[r * self.stride + i], &sums[0]);
            }
            x[i..].as_chunks_mut().0[0] = sums;
        }
    }

    /// x = U^-1 x.
    #[inline(always)]
    fn solve_upper<const R: usize, const W: usize>(self, matrix: &[Lanes], x: &mut [[Lanes; W]]) {
        if x.len() % R == 1 {
            let last = x.len() - 1;
            x[last] = scaled(x[last], matrix[last * self.stride + last]);
        }
        for group in (0..x.len() / R).rev() {
            let i = group * R;
            let rows = &matrix[i * self.stride + i..];
            let mut sums = self.less_products::<R, W>(x[i..].as_chunks().0[0], &rows[R..], &x[i + R..]);
            for r in 1..R {
                sums[r] = scaled(sums[r], rows[r * self.stride + r]);
                sums[0] = self.less_multiple(sums[0], rows[r], &sums[r]);
            }
            sums[0] = scaled(sums[0], rows[0]);
            x[i..].as_chunks_mut().0[0] = sums;
        }
    }

    /// Takes the product of the start of each row with `x` from its part of the panel.
    #[inline(always)]
    fn update<const R: usize, const W: usize>(self, rows: &mut [Lanes], x: &[[Lanes; W]]) {
        let mut groups = rows.chunks_exact_mut(R * self.stride);
        for rows in &mut groups {
            self.store(rows, &self.less_products::<R, W>(self.load(rows), rows, x));
        }
        let row = groups.into_remainder();
        if R > 1 && !row.is_empty() {
            self.store(row, &self.less_products::<1, W>(self.load(row), row, x));
        }
    }

    /// `sums` less the product of the start of the first `rows` with `x`.
    #[inline(always)]
    fn less_products<const R: usize, const W: usize>(
        self,
        mut sums: [[Lanes; W]; R],
        rows: &[Lanes],
        x: &[[Lanes; W]],
    ) -> [[Lanes; W]; R] {
        const { assert!(R <= 2) };
        let factors = [&rows[..x.len()], &rows[(R - 1) * self.stride..][..x.len()]];
        for j in 0..x.len() {
            for r in 0..R {
                for k in 0..W {
                    sums[r][k] = self.fma.add(sums[r][k], -factors[r][j], x[j][k]);
                }
            }
        }
        sums
    }

    #[inline(always)]
    fn less_multiple<const W: usize>(self, mut row: [Lanes; W], factor: Lanes, other: &[Lanes; W]) -> [Lanes; W] {
        for k in 0..W {
            row[k] = self.fma.add(row[k], -factor, other[k]);
        }
        row
    }

    #[inline(always)]
    fn load<const R: usize, const W: usize>(self, rows: &[Lanes]) -> [[Lanes; W]; R] {
        let mut entries = [[Lanes::ZERO; W]; R];
        for r in 0..R {
            entries[r] = rows[r * self.stride + self.first..].as_chunks().0[0];
        }
        entries
    }

    #[inline(always)]
    fn store<const W: usize>(self, rows: &mut [Lanes], entries: &[[Lanes; W]]) {
        for (r, entries) in entries.iter().enumerate() {
            rows[r * self.stride + self.first..].as_chunks_mut().0[0] = *entries;
        }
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
