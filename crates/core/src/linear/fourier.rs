//! The distributed Fourier transform of a field on a box, along its periodic axes.
//!
//! The box is a stack of planes. Values move from the METIS layout to slabs of planes, and after the transforms within
//! the planes to lines across them. Many ranks form a grid, in which those of one slab share its rows (pencils), so that
//! all are busy and each talks to few. No rank holds the whole box.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use num_complex::Complex64;
use rayon::prelude::*;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::mesh::{Grid, Mesh};
use crate::parallel::{BlockOrder, Comm, OnThreads};

/// The forward and the inverse transform of real lines. Any other crate that planned one would compile all the FFT's kernels anew.
pub fn real_transforms(length: usize) -> (Arc<dyn RealToComplex<f64>>, Arc<dyn ComplexToReal<f64>>) {
    let mut planner = RealFftPlanner::new();
    (planner.plan_fft_forward(length), planner.plan_fft_inverse(length))
}

/// Rows that a transposition writes together, so that it reads whole cache lines.
const TILE: usize = 8;
/// Up to this many ranks, slabs are better than pencils, which move all values once more.
const FEW_RANKS: usize = 8;

/// `count` items dealt evenly to `parts`.
#[derive(Clone, Copy)]
struct Shares {
    count: usize,
    parts: usize,
}

impl Shares {
    /// It is empty for a part beyond the last.
    fn of(self, part: usize) -> Range<usize> {
        let first = |part: usize| part.min(self.parts) * self.count / self.parts;
        first(part)..first(part + 1)
    }

    /// The part that has an item, and the item's place in it.
    fn locate(self, item: usize) -> [usize; 2] {
        let part = ((item + 1) * self.parts - 1) / self.count;
        [part, item - self.of(part).start]
    }
}

/// The ranks that share the rows of a slab, and the number of slabs. A few ranks may be left over.
fn rank_grid(ranks: usize, most_across: usize, planes: usize) -> [usize; 2] {
    if ranks <= FEW_RANKS.min(planes) {
        return [1, ranks];
    }
    let grids = (1..=most_across.min(ranks)).map(|across| [across, (ranks / across).min(planes)]);
    // The work of a rank, and a little for each of its partners.
    let cost = |[across, slabs]: [usize; 2]| {
        ranks as f64 / (across * slabs) as f64 + 0.1 * (across + slabs) as f64 / (ranks as f64).sqrt()
    };
    grids.min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or([1, ranks])
}

/// The transforms within one plane of a slab: a row in 2D, and a layer of rows in 3D.
struct Plane {
    width: usize,
    rows: usize,
    /// This rank's rows. Unless it has all, the transform across them waits for a move.
    own_rows: usize,
    to_half: Arc<dyn RealToComplex<f64>>,
    from_half: Arc<dyn ComplexToReal<f64>>,
    /// Across the rows, forward and inverse.
    across: [Arc<dyn Fft<f64>>; 2],
}

/// One thread's work space.
struct Scratch {
    row: Vec<f64>,
    plane: Vec<Complex64>,
    transform: Vec<Complex64>,
}

/// Transposes `rows` rows, `target.len() / rows` columns of them from column `first`.
fn transpose(source: &[Complex64], rows: usize, first: usize, target: &mut [Complex64]) {
    let columns = source.len() / rows;
    for (tile, target) in target.chunks_mut(TILE * rows).enumerate() {
        let count = target.len() / rows;
        for (i, row) in source.chunks_exact(columns).enumerate() {
            row[first + tile * TILE..][..count].iter().enumerate().for_each(|(k, &value)| target[k * rows + i] = value);
        }
    }
}

fn transpose_on_threads(source: &[Complex64], rows: usize, target: &mut [Complex64]) {
    if !source.is_empty() {
        let tiles = target.par_chunks_mut(TILE * rows).enumerate().with_min_len(8);
        tiles.on_threads(|(tile, target)| transpose(source, rows, tile * TILE, target));
    }
}

impl Plane {
    fn half(&self) -> usize {
        self.width / 2 + 1
    }

    /// The modes come out across the rows first, then along them.
    fn forward(&self, values: &[f64], modes: &mut [Complex64], scratch: &mut Scratch) {
        let halves = if self.rows == 1 { &mut *modes } else { &mut scratch.plane[..] };
        for (row, half) in values.chunks_exact(self.width).zip(halves.chunks_exact_mut(self.half())) {
            scratch.row.copy_from_slice(row);
            // It fails only on lengths that differ from the plan's.
            let _ = self.to_half.process_with_scratch(&mut scratch.row, half, &mut scratch.transform);
        }
        if self.rows > 1 {
            transpose(&scratch.plane, self.own_rows, 0, modes);
            if self.own_rows == self.rows {
                self.across[0].process_with_scratch(modes, &mut scratch.transform);
            }
        }
    }

    fn backward(&self, modes: &mut [Complex64], values: &mut [f64], scratch: &mut Scratch) {
        if self.rows > 1 {
            if self.own_rows == self.rows {
                self.across[1].process_with_scratch(modes, &mut scratch.transform);
            }
            transpose(modes, self.half(), 0, &mut scratch.plane);
        }
        let halves = if self.rows == 1 { modes } else { &mut scratch.plane[..] };
        for (row, half) in values.chunks_exact_mut(self.width).zip(halves.chunks_exact_mut(self.half())) {
            // It reports, and drops, the round-off in the imaginary part of modes that must be real.
            let _ = self.from_half.process_with_scratch(half, row, &mut scratch.transform);
        }
    }
}

/// A move between ranks, and the values on the side of it that nothing else holds.
struct Move<T> {
    order: BlockOrder,
    values: Vec<T>,
}

impl<T: Pod> Move<T> {
    /// Collective.
    fn new(comm: Comm, length: usize, homes: impl Iterator<Item = [usize; 2]>) -> Self {
        let order = BlockOrder::plan(comm, 0..0, &mut homes.map(|[rank, place]| (rank, place as u64)));
        Self { order, values: vec![T::zeroed(); length] }
    }
}

/// The transform on one mesh. A real field's modes with a negative index along the rows are conjugates, and are left out.
pub struct Fourier {
    plane: Plane,
    /// The planes, and those in this rank's slab.
    length: usize,
    depth: usize,
    along: [Arc<dyn Fft<f64>>; 2],
    /// Each is `None` where the values are in place already.
    to_slabs: Option<Move<f64>>,
    to_columns: Option<Move<Complex64>>,
    to_lines: Option<Move<Complex64>>,
    planes: Vec<Complex64>,
    first_line: usize,
    lines: Vec<Complex64>,
    scratch: Vec<Scratch>,
}

impl Fourier {
    /// The transform of a mesh, if it is a translation-invariant grid. Collective.
    pub fn new(mesh: &Mesh) -> Option<Self> {
        let grid = mesh.grid.as_ref().filter(|grid| grid.is_translation_invariant())?;
        Some(Self::stacked(mesh, grid, mesh.dim - 1))
    }

    /// The transform whose planes lie across `axis`. Collective.
    pub fn stacked(mesh: &Mesh, grid: &Grid, axis: usize) -> Self {
        let axes = [usize::from(axis == 0), if axis == 2 { 1 } else { 2 }, axis];
        let (comm, [width, rows, length]) = (mesh.comm, axes.map(|axis| grid.vertex_counts()[axis] as usize));
        let half = width / 2 + 1;
        let [across, slabs] = rank_grid(comm.size(), rows.min(half), length);
        let (column, slab) = (comm.rank() % across, comm.rank() / across);
        let [by_plane, by_row, by_wave] =
            [(length, slabs), (rows, across), (half, across)].map(|(count, parts)| Shares { count, parts });
        let (own_planes, own_rows, own_waves) = (by_plane.of(slab), by_row.of(column), by_wave.of(column));
        let by_line = Shares { count: own_waves.len() * rows, parts: slabs };
        let depth = own_planes.len();

        let to_slabs = (comm.size() > 1 || axis != mesh.dim - 1).then(|| {
            let homes = mesh.vertex_ids().into_iter().map(|id| {
                let [x, y, z] = axes.map(|axis| grid.index_of(id)[axis] as usize);
                let ([column, y], [slab, z]) = (by_row.locate(y), by_plane.locate(z));
                [slab * across + column, (z * by_row.of(column).len() + y) * width + x]
            });
            Move::new(comm, depth * own_rows.len() * width, homes)
        });
        let to_columns = (across > 1).then(|| {
            let homes = (0..depth * half).flat_map(|at| {
                let [column, wave] = by_wave.locate(at % half);
                let first = (at / half * by_wave.of(column).len() + wave) * rows;
                own_rows.clone().map(move |y| [slab * across + column, first + y])
            });
            Move::new(comm, depth * by_line.count, homes)
        });
        let to_lines = (slabs > 1).then(|| {
            let homes = (0..by_line.count)
                .map(|line| by_line.locate(line))
                .flat_map(|[slab, line]| own_planes.clone().map(move |z| [slab * across + column, line * length + z]));
            Move::new(comm, depth * by_line.count, homes)
        });

        let mut complex = FftPlanner::new();
        let mut pair = |n: usize| [complex.plan_fft_forward(n), complex.plan_fft_inverse(n)];
        let (to_half, from_half) = real_transforms(width);
        let plane = Plane { width, rows, own_rows: own_rows.len(), to_half, from_half, across: pair(rows) };
        let (along, per_plane, zeros) = (pair(length), half * own_rows.len(), |n: usize| vec![Complex64::ZERO; n]);
        let complex_needs = along.iter().chain(&plane.across).map(|fft| fft.get_inplace_scratch_len());
        let needed =
            complex_needs.fold(plane.to_half.get_scratch_len().max(plane.from_half.get_scratch_len()), usize::max);
        let scratch = |_| Scratch { row: vec![0.0; width], plane: zeros(per_plane), transform: zeros(needed) };
        let threads = if mesh.vertices.owned() < 16_000 { 1 } else { rayon::current_num_threads() };
        Self {
            plane,
            length,
            depth,
            along,
            to_slabs,
            to_columns,
            to_lines,
            planes: zeros(depth * per_plane),
            first_line: own_waves.start * rows + by_line.of(slab).start,
            lines: zeros(by_line.of(slab).len() * length),
            scratch: (0..threads).map(scratch).collect(),
        }
    }

    /// The index along each axis of this rank's modes, from 0 up to the number of vertices, or half of it for x. It is for
    /// the transform of `new`.
    pub fn modes(&self) -> impl Iterator<Item = [usize; 3]> + '_ {
        let rows = self.plane.rows;
        let lines = self.first_line..self.first_line + self.lines.len() / self.length;
        lines.flat_map(move |line| {
            (0..self.length).map(move |k| if rows == 1 { [line, k, 0] } else { [line / rows, line % rows, k] })
        })
    }

    /// Transforms within the planes alone. Each of this rank's modes then has a line with a value for each plane. Collective.
    pub fn transform_planes(&mut self, values: &[f64]) -> &[Complex64] {
        self.fill_lines(values);
        &self.lines
    }

    /// Lets `work` change each of those lines, given where it starts among them, and transforms back. The result is too
    /// large by the number of vertices in a plane. Collective.
    pub fn filter_planes(&mut self, values: &[f64], result: &mut [f64], work: impl Fn(usize, &mut [Complex64]) + Sync) {
        self.fill_lines(values);
        self.on_lines(|first, line, _, _| work(first, line));
        self.empty_lines(result);
    }

    /// The coefficient of each of `modes`: the sum of `values` times exp(-i k.x) over all vertices. Collective.
    pub fn transform(&mut self, values: &[f64]) -> &[Complex64] {
        self.fill_lines(values);
        self.on_lines(|_, line, [forward, _], scratch| forward.process_with_scratch(line, scratch));
        &self.lines
    }

    /// Multiplies each of `modes` by its factor, which must include one over the number of vertices. Collective.
    pub fn filter(&mut self, factors: &[f64], values: &[f64], result: &mut [f64]) {
        self.fill_lines(values);
        self.on_lines(|first, line, [forward, inverse], scratch| {
            forward.process_with_scratch(line, scratch);
            line.iter_mut().zip(&factors[first..]).for_each(|(mode, factor)| *mode *= factor);
            inverse.process_with_scratch(line, scratch);
        });
        self.empty_lines(result);
    }

    fn on_lines(&mut self, work: impl Fn(usize, &mut [Complex64], &[Arc<dyn Fft<f64>>; 2], &mut [Complex64]) + Sync) {
        let (length, along) = (self.length, &self.along);
        let share = (self.lines.len() / length).div_ceil(self.scratch.len()).max(1) * length;
        self.lines.par_chunks_mut(share).zip(&mut self.scratch).enumerate().on_threads(|(task, (lines, scratch))| {
            for (k, line) in lines.chunks_exact_mut(length).enumerate() {
                work(task * share + k * length, line, along, &mut scratch.transform);
            }
        });
    }

    /// This rank's values and modes in a plane, and the planes of one thread.
    fn shares(&self) -> [usize; 3] {
        let Plane { width, own_rows, .. } = self.plane;
        [width * own_rows, self.plane.half() * own_rows, self.depth.div_ceil(self.scratch.len()).max(1)]
    }

    fn fill_lines(&mut self, values: &[f64]) {
        let ([reals, modes, share], plane) = (self.shares(), &self.plane);
        let slab = self.to_slabs.as_mut().map_or(values, |slab| {
            slab.order.gather(1, values, &mut slab.values);
            &slab.values
        });
        let tasks =
            slab.par_chunks(share * reals).zip(self.planes.par_chunks_mut(share * modes)).zip(&mut self.scratch);
        tasks.on_threads(|((slab, planes), scratch)| {
            slab.chunks_exact(reals)
                .zip(planes.chunks_exact_mut(modes))
                .for_each(|(values, modes)| plane.forward(values, modes, scratch));
        });
        let planes = self.to_columns.as_mut().map_or(&self.planes, |Move { order, values }| {
            order.gather(2, cast_slice(&self.planes), cast_slice_mut(values));
            if self.depth > 0 {
                plane.across[0].process_with_scratch(values, &mut self.scratch[0].transform);
            }
            values
        });
        let Some(segments) = &mut self.to_lines else {
            return transpose_on_threads(planes, self.depth, &mut self.lines);
        };
        transpose_on_threads(planes, self.depth, &mut segments.values);
        segments.order.gather(2, cast_slice(&segments.values), cast_slice_mut(&mut self.lines));
    }

    fn empty_lines(&mut self, result: &mut [f64]) {
        let ([reals, modes, share], plane) = (self.shares(), &self.plane);
        let segments = self.to_lines.as_mut().map_or(&self.lines, |Move { order, values }| {
            order.scatter(2, cast_slice(&self.lines), cast_slice_mut(values));
            values
        });
        let planes = self.to_columns.as_mut().map_or(&mut self.planes, |columns| &mut columns.values);
        transpose_on_threads(segments, segments.len() / self.depth.max(1), planes);
        if let Some(Move { order, values }) = &mut self.to_columns {
            if self.depth > 0 {
                plane.across[1].process_with_scratch(values, &mut self.scratch[0].transform);
            }
            order.scatter(2, cast_slice(values), cast_slice_mut(&mut self.planes));
        }
        let slab = self.to_slabs.as_mut().map_or(&mut *result, |slab| &mut slab.values);
        let tasks =
            slab.par_chunks_mut(share * reals).zip(self.planes.par_chunks_mut(share * modes)).zip(&mut self.scratch);
        tasks.on_threads(|((slab, planes), scratch)| {
            slab.chunks_exact_mut(reals)
                .zip(planes.chunks_exact_mut(modes))
                .for_each(|(values, modes)| plane.backward(modes, values, scratch));
        });
        if let Some(slab) = &mut self.to_slabs {
            slab.order.scatter(1, &slab.values, result);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_ranks_form_a_square_grid_that_leaves_few_idle() {
        assert_eq!([2, 8, 64].map(|ranks| rank_grid(ranks, 17, 32)), [[1, 2], [1, 8], [8, 8]]);
        assert_eq!(rank_grid(64, 1, 512), [1, 64]);
        for ranks in 9..5000 {
            let [across, slabs] = rank_grid(ranks, 257, 512);
            assert!((0.85..=1.0).contains(&((across * slabs) as f64 / ranks as f64)), "{ranks}");
            assert!((across + slabs) as f64 <= 4.0 * (ranks as f64).sqrt(), "{ranks}");
        }
    }
}
