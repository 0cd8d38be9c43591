//! Products with matrices of the reference cell, on eight cells at once, one in each vector lane.

use std::ops::Range;

use crate::linear::inverse;
use crate::simd::{Fma, Lanes, dispatch, keep_lanes};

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

    /// The inverse of a mass matrix.
    pub fn inverse(&self) -> Self {
        let entries = inverse(self.rows, &|i, j| self.get(i, j));
        Self::new(self.rows, self.rows, |i, j| entries[i * self.rows + j])
    }

    pub fn product(&self, other: &Self) -> Self {
        Self::new(self.rows, other.columns, |i, j| (0..self.columns).map(|k| self.get(i, k) * other.get(k, j)).sum())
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
            let fma = Fma::of(set);
            for (group, y) in groups.chunks_exact(x.len()).zip(y.as_chunks_mut::<GROUP>().0) {
                let mut sums = [Lanes::ZERO; GROUP];
                for (entries, &x) in group.iter().zip(x) {
                    for k in 0..GROUP {
                        sums[k] = fma.add(sums[k], Lanes::splat(entries[k]), x);
                    }
                }
                *y = sums;
            }
        },
    );
}

/// A block of the cells' matrix: the rows and the columns of two fields, each in the cell and then on its facets.
pub struct Block<'a> {
    pub matrix: &'a mut [Lanes],
    pub stride: usize,
    pub rows: [Range<usize>; 2],
    pub columns: [Range<usize>; 2],
}

impl Block<'_> {
    /// Visits the runs of adjacent entries, each with the place of its first one in the block.
    #[inline(always)]
    pub fn for_each_run(self, mut visit: impl FnMut(usize, &mut [Lanes])) {
        let mut place = 0;
        for rows in self.rows {
            for row in rows {
                for columns in &self.columns {
                    visit(place, &mut self.matrix[row * self.stride..][columns.clone()]);
                    place += columns.len();
                }
            }
        }
    }

    #[inline(always)]
    pub fn set(self, entry: impl Fn(usize) -> Lanes) {
        self.for_each_run(
            #[inline(always)]
            |first, run| {
                for j in 0..run.len() {
                    run[j] = entry(first + j);
                    keep_lanes();
                }
            },
        );
    }
}

/// A few blocks of the reference cell, of which a straight cell's is a weighted sum.
#[derive(Clone, Debug)]
pub struct ReferenceBlocks {
    count: usize,
    entries: Vec<f64>,
}

impl ReferenceBlocks {
    /// `entry` takes the place in a block, and the block.
    pub fn new(size: usize, count: usize, entry: &dyn Fn(usize, usize) -> f64) -> Self {
        Self { count, entries: (0..size * count).map(|k| entry(k / count, k % count)).collect() }
    }

    /// Sets `block` to the sum with the first `weights`.
    pub fn combine(&self, weights: &[Lanes], block: Block) {
        dispatch(
            #[inline(always)]
            |set| match self.count {
                2 => self.combine_all::<2>(weights, block, Fma::of(set)),
                3 => self.combine_all::<3>(weights, block, Fma::of(set)),
                4 => self.combine_all::<4>(weights, block, Fma::of(set)),
                _ => self.combine_all::<9>(weights, block, Fma::of(set)),
            },
        );
    }

    #[inline(always)]
    fn combine_all<const K: usize>(&self, weights: &[Lanes], block: Block, fma: Fma) {
        let (entries, weights) = (self.entries.as_chunks::<K>().0, weights.as_chunks::<K>().0[0]);
        block.for_each_run(
            #[inline(always)]
            |first, run| {
                let entries = &entries[first..][..run.len()];
                for j in 0..run.len() {
                    let mut sum = weights[0] * entries[j][0];
                    for k in 1..K {
                        sum = fma.add(sum, weights[k], Lanes::splat(entries[j][k]));
                    }
                    run[j] = sum;
                    keep_lanes();
                }
            },
        );
    }
}
