//! Constant sparse matrices, stored in slices of eight rows.

use std::collections::HashMap;

use bytemuck::Pod;
use rayon::prelude::*;

use super::vectors::CHUNK;
use super::{Fma, Index, Indices, LANES, Lanes, dispatch, prefetch};
use crate::parallel::OnThreads;

/// Collects coefficients, and keeps one copy of those that repeat.
pub struct Pool<T> {
    pub items: Vec<T>,
    known: Option<HashMap<u128, u32>>,
}

impl<T: Pod> Pool<T> {
    /// Only a box `repeats` enough to be worth the search.
    pub fn new(repeats: bool) -> Self {
        Self { items: Vec::new(), known: repeats.then(HashMap::new) }
    }

    pub fn add(&mut self, item: T) -> u32 {
        let mut push = || {
            self.items.push(item);
            self.items.len() as u32 - 1
        };
        match &mut self.known {
            Some(known) => *known.entry(xxhash_rust::xxh3::xxh3_128(bytemuck::bytes_of(&item))).or_insert_with(push),
            None => push(),
        }
    }
}

/// A row's contributions, as a column and a value for each term.
pub type Row<const TERMS: usize> = Vec<(u32, [f64; TERMS])>;

/// The slices that are multiplied together where they are shifted copies of one another, as within a box.
const GROUP: usize = 4;

/// A matrix of owned rows and local columns that is a weighted sum of `TERMS` constant ones.
pub struct Sliced<const TERMS: usize = 1> {
    rows: usize,
    /// Where each slice begins in `slots`.
    starts: Vec<usize>,
    /// One entry of each row of a slice: the columns, and the place in `values`.
    slots: Vec<(Index, u32)>,
    /// For each slice, whether it begins a `GROUP` of shifted copies.
    grouped: Vec<bool>,
    indices: Indices,
    values: Vec<Lanes>,
    /// Empty for a single term.
    terms: Vec<[Lanes; TERMS]>,
}

impl<const TERMS: usize> Sliced<TERMS> {
    /// Lets `fill` push each row's contributions, which are summed by column. The matrix starts as its first term.
    pub fn new(rows: usize, repeats: bool, fill: &mut dyn FnMut(usize, &mut Row<TERMS>)) -> Self {
        let (mut starts, mut slots, mut indices) = (vec![0], Vec::new(), Indices::default());
        let (mut pool, mut slice) = (Pool::new(repeats), [(); LANES].map(|_| Row::new()));
        for first in (0..rows).step_by(LANES) {
            for (lane, row) in slice.iter_mut().enumerate() {
                row.clear();
                if first + lane < rows {
                    fill(first + lane, row);
                }
                row.sort_by_key(|entry| entry.0);
                row.dedup_by(|next, kept| {
                    let same = next.0 == kept.0;
                    (0..TERMS).filter(|_| same).for_each(|term| kept.1[term] += next.1[term]);
                    same
                });
            }
            for slot in 0..slice.iter().map(Vec::len).max().unwrap_or(0) {
                let entry = |lane: usize| *slice[lane].get(slot).unwrap_or(&(0, [0.0; TERMS]));
                let values: [_; TERMS] = std::array::from_fn(|term| Lanes(std::array::from_fn(|k| entry(k).1[term])));
                slots.push((indices.add(std::array::from_fn(|k| entry(k).0)), pool.add(values)));
            }
            starts.push(slots.len());
        }
        let slice = |s: usize| &slots[starts[s]..starts[s + 1]];
        let is_copy = |s: usize, k: usize| {
            let shifted = |(a, b): (&(Index, u32), &(Index, u32))| {
                a.1 == b.1 && a.0.start().is_some_and(|start| b.0.start() == Some(start + k * LANES))
            };
            slice(s).len() == slice(s + k).len() && slice(s).iter().zip(slice(s + k)).all(shifted)
        };
        let grouped =
            (0..starts.len() - 1).map(|s| (s + GROUP) * LANES <= rows && (1..GROUP).all(|k| is_copy(s, k))).collect();
        let values = pool.items.iter().map(|terms| terms[0]).collect();
        Self { rows, starts, slots, grouped, indices, values, terms: if TERMS > 1 { pool.items } else { Vec::new() } }
    }

    pub fn set_weights(&mut self, weights: [f64; TERMS]) {
        self.values.par_iter_mut().zip(&self.terms).with_min_len(CHUNK).on_threads(|(value, terms)| {
            *value = (0..TERMS).fold(Lanes::ZERO, |sum, term| sum + terms[term] * weights[term]);
        });
    }

    /// y = A x, from a local vector to the owned entries of another.
    pub fn multiply(&self, x: &[f64], y: &mut [f64]) {
        y[..self.rows].par_chunks_mut(CHUNK).enumerate().on_threads(|(chunk, y)| {
            dispatch(
                #[inline(always)]
                |set| self.multiply_from(Fma::of(set), chunk * CHUNK / LANES, x, y),
            );
        });
    }

    #[inline(always)]
    fn multiply_from(&self, fma: Fma, first: usize, x: &[f64], y: &mut [f64]) {
        let (values, mut slice) = (&self.values[..], first);
        while let Some(y) = y.get_mut((slice - first) * LANES..).filter(|y| !y.is_empty()) {
            let slots = &self.slots[self.starts[slice]..self.starts[slice + 1]];
            if self.grouped[slice] && y.len() >= GROUP * LANES {
                let mut totals = [Lanes::ZERO; GROUP];
                for &(columns, value) in slots {
                    let (rows, value) =
                        (x[columns.start().unwrap_or(0)..][..GROUP * LANES].as_chunks().0, values[value as usize]);
                    for k in 0..GROUP {
                        totals[k] = fma.add(totals[k], value, Lanes(rows[k]));
                    }
                }
                y[..GROUP * LANES].copy_from_slice(bytemuck::cast_slice(&totals));
                slice += GROUP;
                continue;
            }
            let mut total = Lanes::ZERO;
            for &(columns, value) in slots {
                let value = &values[value as usize];
                prefetch(value, 2048);
                total += *value * self.indices.load(x, columns);
            }
            match y.first_chunk_mut() {
                Some(whole) => *whole = total.0,
                None => store_part(y, &{ total }),
            }
            slice += 1;
        }
    }

    /// The columns and values of a row. Padding shows as zeros in column 0.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (u32, f64)> + '_ {
        let (slice, lane) = (row / LANES, row % LANES);
        self.slots[self.starts[slice]..self.starts[slice + 1]]
            .iter()
            .map(move |&(columns, value)| (self.indices.places(columns)[lane], self.values[value as usize].0[lane]))
    }

    pub fn entry(&self, row: usize, column: usize) -> f64 {
        self.row(row).filter(|entry| entry.0 as usize == column).map(|entry| entry.1).sum()
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.rows).map(|row| self.entry(row, row)).collect()
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Pushes the columns of a row, without the padding, to an empty list.
    pub fn push_columns(&self, row: usize, columns: &mut Vec<u32>) {
        for (column, _) in self.row(row) {
            // Real columns rise, and one of them is the diagonal.
            if columns.last().is_none_or(|&last| last < column) {
                columns.push(column);
            }
        }
    }

    /// Copies a row into the order of `push_columns`.
    pub fn copy_row(&self, row: usize, values: &mut [f64]) {
        values.iter_mut().zip(self.row(row)).for_each(|(value, entry)| *value = entry.1);
    }
}

#[cold]
fn store_part(y: &mut [f64], lanes: &Lanes) {
    y.copy_from_slice(&lanes.0[..y.len()]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ragged_matrix_multiplies_as_its_weighted_contributions() {
        let contributions = |row: usize| (0..=row % 5).map(move |k| (((row + k * k) % 21) as u32, [1.0, k as f64]));
        let mut matrix = Sliced::new(19, true, &mut |row, entries| {
            entries.extend(contributions(row).chain(contributions(row)));
        });
        matrix.set_weights([0.5, 2.0]);
        let (x, mut y) = ((0..21).map(|i| f64::from(i * i)).collect::<Vec<_>>(), [0.0; 19]);
        matrix.multiply(&x, &mut y);
        for row in 0..19 {
            assert_eq!(y[row], contributions(row).map(|(j, [a, b])| (a + 4.0 * b) * x[j as usize]).sum::<f64>());
            let mut columns = Vec::new();
            matrix.push_columns(row, &mut columns);
            assert_eq!(columns.len(), row % 5 + 1);
        }
    }

    #[test]
    fn shifted_copies_multiply_like_other_rows() {
        let n = CHUNK + 77;
        let matrix =
            Sliced::new(n, true, &mut |i, row| row.extend([(i as u32, [2.0]), (((i + 1) % n) as u32, [-1.0])]));
        assert!(matrix.grouped[0]);
        let (x, mut y) = ((0..n).map(|i| (i * i) as f64).collect::<Vec<_>>(), vec![0.0; n]);
        matrix.multiply(&x, &mut y);
        assert!((0..n).all(|i| y[i] == 2.0 * x[i] - x[(i + 1) % n]));
    }
}
