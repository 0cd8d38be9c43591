//! Solves with a triangle whose equations lie one after another, as MUMPS's do. OpenBLAS makes a call for each equation, and
//! most have only a few terms.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Range, Sub};

use super::prefetch_entries;

/// The equations that are summed together, and the terms that each takes at a time.
const GROUP: usize = 4;
/// About how many entries are on their way from memory.
const AHEAD: usize = 512;

pub trait Real:
    Copy + Default + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
}
impl Real for f32 {}
impl Real for f64 {}

/// Overwrites the right-hand side `x` with the solution. Equation i has the `terms` up to the ith if the solve `is_forward`, and
/// else those from the ith on. If it `is_unit`, the diagonal counts as 1.
pub fn substitute<'a, T: Real + 'a>(
    terms: impl Fn(usize, Range<usize>) -> &'a [T],
    is_forward: bool,
    is_unit: bool,
    x: &mut [T],
) {
    if is_forward { sweep::<T, true>(terms, is_unit, x) } else { sweep::<T, false>(terms, is_unit, x) }
}

fn sweep<'a, T: Real + 'a, const FORWARD: bool>(
    terms: impl Fn(usize, Range<usize>) -> &'a [T],
    is_unit: bool,
    x: &mut [T],
) {
    let size = x.len();
    let unknowns = |turns: Range<usize>| if FORWARD { turns } else { size - turns.end..size - turns.start };
    let unknown = |turn: usize| unknowns(turn..turn + 1).start;
    let fetch = |turns: Range<usize>| {
        (turns.start..turns.end.min(size)).for_each(|turn| prefetch_entries(terms(unknown(turn), unknowns(0..turn))));
    };
    let lead = AHEAD / size.max(1);
    fetch(0..lead);
    for first in (0..size).step_by(GROUP) {
        if lead > 0 {
            fetch(first + lead..first + lead + GROUP);
        }
        let rows = from_fn(|k| terms(unknown((first + k).min(size - 1)), unknowns(0..first)));
        let sums = products(rows, &x[unknowns(0..first)]);
        for k in (0..GROUP).take_while(|k| first + k < size) {
            let (i, near) = (unknown(first + k), unknowns(first..first + k));
            let rest = terms(i, near.clone()).iter().zip(&x[near]).fold(x[i] - sums[k], |rest, (&a, &x)| rest - a * x);
            x[i] = if is_unit { rest } else { rest / terms(i, i..i + 1)[0] };
        }
    }
}

/// The product of each of the `rows` with `x`, whose length is a multiple of `GROUP`.
#[inline(always)]
fn products<T: Real>(rows: [&[T]; GROUP], x: &[T]) -> [T; GROUP] {
    let x = x.as_chunks::<GROUP>().0;
    let rows = rows.map(|row| &row.as_chunks::<GROUP>().0[..x.len()]);
    let mut sums = [[T::default(); GROUP]; GROUP];
    for (j, x) in x.iter().enumerate() {
        sums = from_fn(|k| from_fn(|lane| sums[k][lane] + rows[k][j][lane] * x[lane]));
    }
    // Without the barrier, the compiler would fill each vector from four rows.
    std::hint::black_box(sums).map(|[a, b, c, d]| (a + b) + (c + d))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_triangles_of_any_size_are_solved_without_the_other() {
        for size in (0..14).chain([AHEAD + 3]) {
            for [is_forward, is_unit] in [[false, false], [false, true], [true, false], [true, true]] {
                let is_used = |i: usize, j: usize| if i == j { !is_unit } else { (j < i) == is_forward };
                let value =
                    |i: usize, j: usize| if i == j { 2.0 } else { ((3 * i + 7 * j) as f64).sin() / size as f64 };
                let entry = |i, j| if is_used(i, j) { value(i, j) } else { f64::NAN };
                let matrix: Vec<Vec<_>> = (0..size).map(|i| (0..size).map(|j| entry(i, j)).collect()).collect();
                let exact = |j: usize| 1.0 + j as f64;
                let term = |i, j| exact(j) * if is_used(i, j) { value(i, j) } else { f64::from(i == j) };
                let mut x: Vec<f64> = (0..size).map(|i| (0..size).map(|j| term(i, j)).sum()).collect();
                substitute(|i, terms| &matrix[i][terms], is_forward, is_unit, &mut x);
                assert!((0..size).all(|j| (x[j] - exact(j)).abs() < 1e-10), "{size} {is_forward} {is_unit}");
            }
        }
    }
}
