//! A rank's rows of a sparse matrix whose entries are small dense blocks.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::invert;
use crate::mesh::Adjacency;
use crate::parallel::OnThreads;

/// Rows per task.
const CHUNK: usize = 2048;

/// Rows of owned nodes against columns of local nodes. A block is stored row by row.
#[derive(Debug)]
pub struct BlockSparse {
    pub pattern: Arc<Adjacency>,
    /// The unknowns of a row's node and of a column's node: at most 3 each, and equal unless one of them is 1.
    pub shape: [usize; 2],
    pub values: Vec<f64>,
}

/// Blocks of one row times `x`, which starts at column `first`.
#[inline(always)]
fn product<const R: usize, const C: usize>(
    blocks: &[[[f64; C]; R]],
    columns: &[u32],
    first: usize,
    x: &[[f64; C]],
) -> [f64; R] {
    let mut sums = Sums::ZERO;
    for (block, &column) in blocks.iter().zip(columns) {
        sums.add(block, x[column as usize - first]);
    }
    sums.by_row()
}

/// The products of blocks with a vector, entry by entry, so that no addition waits for another.
struct Sums<const R: usize, const C: usize>([[f64; C]; R]);

impl<const R: usize, const C: usize> Sums<R, C> {
    const ZERO: Self = Self([[0.0; C]; R]);

    #[inline(always)]
    fn add(&mut self, block: &[[f64; C]; R], x: [f64; C]) {
        (0..R).for_each(|r| (0..C).for_each(|c| self.0[r][c] += block[r][c] * x[c]));
    }

    #[inline(always)]
    fn by_row(self) -> [f64; R] {
        self.0.map(|row| row.iter().sum())
    }
}

/// Sets `y` to the product of a velocity and a pressure `x` with four `blocks` of one pattern, in one pass over it.
pub fn saddle_product<const D: usize>(blocks: &[[BlockSparse; 2]; 2], x: &[Vec<f64>; 2], y: &mut [f64]) {
    let (pattern, [[uu, up], [pu, pp]]) = (&*blocks[0][0].pattern, blocks);
    let (velocities, (momentum, continuity)) = (x[0].as_chunks::<D>().0, y.split_at_mut(D * pattern.rows()));
    let chunks = momentum.as_chunks_mut::<D>().0.par_chunks_mut(CHUNK).zip(continuity.par_chunks_mut(CHUNK));
    chunks.enumerate().on_threads(|(chunk, (momentum, continuity))| {
        let (uu, up, pu, pp) = (uu.blocks::<D, D>(), up.blocks::<D, 1>(), pu.blocks::<1, D>(), pp.blocks::<1, 1>());
        let pressures = &x[1][..velocities.len()];
        for (row, (momentum, continuity)) in (chunk * CHUNK..).zip(momentum.iter_mut().zip(continuity)) {
            let (span, mut sums) = (pattern.span(row), (Sums::ZERO, Sums::ZERO, Sums::ZERO, Sums::ZERO));
            let (uu, up, pu, pp) = (&uu[span.clone()], &up[span.clone()], &pu[span.clone()], &pp[span]);
            for (k, &column) in pattern.row(row)[..uu.len()].iter().enumerate() {
                let (u, p) = (velocities[column as usize], [pressures[column as usize]]);
                sums.0.add(&uu[k], u);
                sums.1.add(&up[k], p);
                sums.2.add(&pu[k], u);
                sums.3.add(&pp[k], p);
            }
            let (of_velocity, of_pressure) = (sums.0.by_row(), sums.1.by_row());
            *momentum = std::array::from_fn(|c| of_velocity[c] + of_pressure[c]);
            *continuity = sums.2.by_row()[0] + sums.3.by_row()[0];
        }
    });
}

impl BlockSparse {
    pub fn new(pattern: Arc<Adjacency>, shape: [usize; 2]) -> Self {
        Self { values: vec![0.0; pattern.entries() * shape[0] * shape[1]], pattern, shape }
    }

    fn blocks<const R: usize, const C: usize>(&self) -> &[[[f64; C]; R]] {
        self.values.as_chunks::<C>().0.as_chunks::<R>().0
    }

    /// Where the blocks of a row lie in `values`.
    pub fn span(&self, row: usize) -> Range<usize> {
        let (entries, size) = (self.pattern.span(row), self.shape[0] * self.shape[1]);
        entries.start * size..entries.end * size
    }

    #[inline]
    fn place(&self, row: usize, column: u32) -> Range<usize> {
        let (entry, size) = (self.pattern.position(row, column), self.shape[0] * self.shape[1]);
        entry * size..(entry + 1) * size
    }

    /// A block that the pattern holds.
    #[inline]
    pub fn block(&self, row: usize, column: u32) -> &[f64] {
        &self.values[self.place(row, column)]
    }

    pub fn block_mut(&mut self, row: usize, column: u32) -> &mut [f64] {
        let place = self.place(row, column);
        &mut self.values[place]
    }

    /// y += A x, where x has the ghosts too.
    pub fn add_product(&self, x: &[f64], y: &mut [f64]) {
        match self.shape {
            [1, 1] => self.add_product_of::<1, 1>(x, y),
            [1, 2] => self.add_product_of::<1, 2>(x, y),
            [2, 1] => self.add_product_of::<2, 1>(x, y),
            [2, 2] => self.add_product_of::<2, 2>(x, y),
            [1, _] => self.add_product_of::<1, 3>(x, y),
            [_, 1] => self.add_product_of::<3, 1>(x, y),
            _ => self.add_product_of::<3, 3>(x, y),
        }
    }

    fn add_product_of<const R: usize, const C: usize>(&self, x: &[f64], y: &mut [f64]) {
        let (blocks, x) = (self.blocks::<R, C>(), x.as_chunks().0);
        y.as_chunks_mut::<R>().0.par_chunks_mut(CHUNK).enumerate().on_threads(|(chunk, y)| {
            for (row, y) in (chunk * CHUNK..).zip(y) {
                let sums = product(&blocks[self.pattern.span(row)], self.pattern.row(row), 0, x);
                (0..R).for_each(|r| y[r] += sums[r]);
            }
        });
    }
}

/// One symmetric block Gauss-Seidel sweep over a square matrix, within the rows of each thread.
pub struct GaussSeidel {
    rows_per_thread: usize,
    /// For each row, the places in it of its thread's first column, of the diagonal, and of the end of those columns.
    cuts: Vec<[u32; 3]>,
    /// The inverses of the diagonal blocks.
    pub inverses: Vec<f64>,
}

impl GaussSeidel {
    /// It needs an `update` before its first use.
    pub fn new(matrix: &BlockSparse) -> Self {
        let rows = matrix.pattern.rows();
        let rows_per_thread = rows.div_ceil(rayon::current_num_threads()).max(CHUNK);
        let cuts = |row: usize| {
            let first = row - row % rows_per_thread;
            [first, row, rows.min(first + rows_per_thread)]
                .map(|cut| matrix.pattern.row(row).partition_point(|&column| (column as usize) < cut) as u32)
        };
        Self {
            rows_per_thread,
            cuts: (0..rows).map(cuts).collect(),
            inverses: vec![0.0; rows * matrix.shape[0].pow(2)],
        }
    }

    /// Inverts the diagonal blocks, each with its row's `shift` added to its diagonal.
    pub fn update(&mut self, matrix: &BlockSparse, shift: impl Fn(usize) -> f64 + Sync) {
        match matrix.shape[0] {
            1 => self.invert_diagonal::<1>(matrix, shift),
            2 => self.invert_diagonal::<2>(matrix, shift),
            _ => self.invert_diagonal::<3>(matrix, shift),
        }
    }

    fn invert_diagonal<const N: usize>(&mut self, matrix: &BlockSparse, shift: impl Fn(usize) -> f64 + Sync) {
        let (blocks, inverses) = (matrix.blocks::<N, N>(), self.inverses.as_chunks_mut::<N>().0.as_chunks_mut::<N>().0);
        inverses.par_iter_mut().zip(&self.cuts).enumerate().with_min_len(CHUNK).on_threads(|(row, (inverse, cuts))| {
            *inverse = blocks[matrix.pattern.span(row).start + cuts[1] as usize];
            (0..N).for_each(|i| inverse[i][i] += shift(row));
            invert(inverse.as_flattened_mut(), N);
        });
    }

    /// z = (D + U)^-1 D (D + L)^-1 r.
    pub fn apply(&self, matrix: &BlockSparse, r: &[f64], z: &mut [f64]) {
        match matrix.shape[0] {
            1 => self.sweep::<1>(matrix, r, z),
            2 => self.sweep::<2>(matrix, r, z),
            _ => self.sweep::<3>(matrix, r, z),
        }
    }

    fn sweep<const N: usize>(&self, matrix: &BlockSparse, r: &[f64], z: &mut [f64]) {
        let (blocks, inverses) = (matrix.blocks::<N, N>(), self.inverses.as_chunks::<N>().0.as_chunks::<N>().0);
        let r = r.as_chunks::<N>().0;
        z.as_chunks_mut::<N>().0.par_chunks_mut(self.rows_per_thread).enumerate().on_threads(|(thread, z)| {
            let (first, pattern) = (thread * self.rows_per_thread, &*matrix.pattern);
            for row in first..first + z.len() {
                let places = self.cuts[row][0] as usize..self.cuts[row][1] as usize;
                let lower = product(&blocks[pattern.span(row)][places.clone()], &pattern.row(row)[places], first, z);
                let rest = std::array::from_fn(|i| r[row][i] - lower[i]);
                z[row - first] = product(&inverses[row..=row], &[0], 0, &[rest]);
            }
            for row in (first..first + z.len()).rev() {
                let places = self.cuts[row][1] as usize + 1..self.cuts[row][2] as usize;
                let upper = product(&blocks[pattern.span(row)][places.clone()], &pattern.row(row)[places], first, z);
                let change = product(&inverses[row..=row], &[0], 0, &[upper]);
                (0..N).for_each(|i| z[row - first][i] -= change[i]);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sweep_solves_a_block_triangular_system() {
        for (n, lower) in [(2, true), (2, false), (3, true), (3, false)] {
            let pattern =
                Adjacency::from_rows(5, |i, row| row.extend(if lower { 0..i as u32 + 1 } else { i as u32..5 }));
            let mut matrix = BlockSparse::new(Arc::new(pattern), [n, n]);
            matrix.values.iter_mut().enumerate().for_each(|(k, value)| *value = (k as f64).powi(2).sin());
            (0..5).for_each(|i| (0..n).for_each(|c| matrix.block_mut(i, i as u32)[c * n + c] += 4.0));
            let x: Vec<f64> = (0..5 * n).map(|k| (k as f64).cos()).collect();
            let (mut b, mut z, mut sweep) = (vec![0.0; 5 * n], vec![0.0; 5 * n], GaussSeidel::new(&matrix));
            matrix.add_product(&x, &mut b);
            sweep.update(&matrix, |_| 0.0);
            sweep.apply(&matrix, &b, &mut z);
            assert!(x.iter().zip(&z).all(|(x, z)| (x - z).abs() < 1e-13));
        }
    }
}
