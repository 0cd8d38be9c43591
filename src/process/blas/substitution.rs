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

/// Overwrites the right-hand side `x` with the solution. Equation i has the terms up to the ith if the solve `is_forward`, and
/// else those from the ith on. If it `is_unit`, the diagonal counts as 1.
pub fn substitute<'a, T: Real + 'a>(equation: impl Fn(usize) -> &'a [T], is_forward: bool, is_unit: bool, x: &mut [T]) {
    if is_forward { sweep::<T, true>(equation, is_unit, x) } else { sweep::<T, false>(equation, is_unit, x) }
}

fn sweep<'a, T: Real + 'a, const FORWARD: bool>(equation: impl Fn(usize) -> &'a [T], is_unit: bool, x: &mut [T]) {
    let size = x.len();
    // The unknown of a turn, and those of all turns before one.
    let unknown = |turn: usize| if FORWARD { turn } else { size - 1 - turn };
    let before = |turn: usize| if FORWARD { 0..turn } else { size - turn..size };
    let fetch = |turns: Range<usize>| {
        for turn in turns.start..turns.end.min(size) {
            prefetch_entries(&equation(unknown(turn))[before(turn + 1)]);
        }
    };
    let lead = AHEAD / size.max(1);
    fetch(0..lead);
    for first in (0..size).step_by(GROUP) {
        if lead > 0 {
            fetch(first + lead..first + lead + GROUP);
        }
        let equations: [_; GROUP] = from_fn(|k| equation(unknown((first + k).min(size - 1))));
        let sums = products(equations.map(|equation| &equation[before(first)]), &x[before(first)]);
        for k in (0..GROUP).take_while(|k| first + k < size) {
            let (i, equation) = (unknown(first + k), equations[k]);
            let rest = (first..first + k).map(unknown).fold(x[i] - sums[k], |rest, j| rest - equation[j] * x[j]);
            x[i] = if is_unit { rest } else { rest / equation[i] };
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
                substitute(|i| &matrix[i][..], is_forward, is_unit, &mut x);
                assert!((0..size).all(|j| (x[j] - exact(j)).abs() < 1e-10), "{size} {is_forward} {is_unit}");
            }
        }
    }
}
