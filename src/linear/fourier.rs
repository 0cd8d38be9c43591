//! The distributed Fourier transform of a field on a uniform periodic box.
//!
//! Values move from the METIS layout to slabs across the last axis, and after the transforms within the slabs to
//! lines along it. No rank holds the whole grid.

use std::sync::Arc;

use num_complex::Complex64;
use rayon::prelude::*;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::mesh::{Grid, Mesh};
use crate::parallel::{BlockOrder, Blocks, GlobalId, OnThreads};

/// Rows that a transposition writes together, so that it reads whole cache lines.
const TILE: usize = 8;

/// The transforms within one plane of a slab: a row along x in 2D, and a layer in x and y in 3D.
struct Plane {
    width: usize,
    rows: usize,
    to_half: Arc<dyn RealToComplex<f64>>,
    from_half: Arc<dyn ComplexToReal<f64>>,
    /// Along y in 3D, forward and inverse.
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

    /// The modes come out along y first, then x.
    fn forward(&self, values: &[f64], modes: &mut [Complex64], scratch: &mut Scratch) {
        let halves = if self.rows == 1 { &mut *modes } else { &mut scratch.plane[..] };
        for (row, half) in values.chunks_exact(self.width).zip(halves.chunks_exact_mut(self.half())) {
            scratch.row.copy_from_slice(row);
            // It fails only on lengths that differ from the plan's.
            let _ = self.to_half.process_with_scratch(&mut scratch.row, half, &mut scratch.transform);
        }
        if self.rows > 1 {
            transpose(&scratch.plane, self.rows, 0, modes);
            self.across[0].process_with_scratch(modes, &mut scratch.transform);
        }
    }

    fn backward(&self, modes: &mut [Complex64], values: &mut [f64], scratch: &mut Scratch) {
        if self.rows > 1 {
            self.across[1].process_with_scratch(modes, &mut scratch.transform);
            transpose(modes, self.half(), 0, &mut scratch.plane);
        }
        let halves = if self.rows == 1 { modes } else { &mut scratch.plane[..] };
        for (row, half) in values.chunks_exact_mut(self.width).zip(halves.chunks_exact_mut(self.half())) {
            // It reports, and drops, the round-off in the imaginary part of modes that must be real.
            let _ = self.from_half.process_with_scratch(half, row, &mut scratch.transform);
        }
    }
}

/// The moves between ranks.
struct Moves {
    to_slabs: BlockOrder,
    to_lines: BlockOrder,
    slab: Vec<f64>,
    /// The slab's modes, with the last axis running fastest.
    segments: Vec<Complex64>,
}

/// The transform on one mesh. A real field's modes with a negative x index are conjugates, and are left out.
pub struct Fourier {
    plane: Plane,
    /// The vertices along the last axis, and those in this rank's slab.
    length: usize,
    depth: usize,
    along: [Arc<dyn Fft<f64>>; 2],
    /// `None` on one rank, where the vertices are in the grid's order already.
    moves: Option<Moves>,
    planes: Vec<Complex64>,
    first_line: usize,
    lines: Vec<Complex64>,
    scratch: Vec<Scratch>,
}

impl Fourier {
    /// The transform of a mesh, if it is a translation-invariant grid. Collective.
    pub fn new(mesh: &Mesh) -> Option<Self> {
        let grid: &Grid = mesh.grid.as_ref().filter(|grid| grid.is_translation_invariant())?;
        let (comm, counts) = (mesh.comm, grid.vertex_counts().map(|n| n as usize));
        let (width, rows, length) = (counts[0], if mesh.dim == 3 { counts[1] } else { 1 }, counts[mesh.dim - 1]);
        let (mut real, mut complex) = (RealFftPlanner::new(), FftPlanner::new());
        let mut pair = |n: usize| [complex.plan_fft_forward(n), complex.plan_fft_inverse(n)];
        let plane = Plane {
            width,
            rows,
            to_half: real.plan_fft_forward(width),
            from_half: real.plan_fft_inverse(width),
            across: pair(rows),
        };
        let (along, per_plane) = (pair(length), plane.half() * rows);

        let slabs = Blocks::new(comm, mesh.vertices.total(), (width * rows) as u64);
        let lines = Blocks::new(comm, (per_plane * length) as u64, length as u64);
        let [(first_plane, depth), (first_line, line_count)] =
            [(slabs, width * rows), (lines, length)].map(|(blocks, unit)| {
                let range = blocks.of_rank(comm.rank());
                (range.start as usize / unit, (range.end - range.start) as usize / unit)
            });
        let zeros = |n: usize| vec![Complex64::ZERO; n];
        let moves = (comm.size() > 1).then(|| {
            let ids = (0..per_plane)
                .flat_map(|line| (0..depth).map(move |k| GlobalId((line * length + first_plane + k) as u64)));
            Moves {
                to_slabs: BlockOrder::new(comm, &mesh.vertex_ids(), slabs),
                to_lines: BlockOrder::new(comm, &ids.collect::<Vec<_>>(), lines),
                slab: vec![0.0; depth * width * rows],
                segments: zeros(depth * per_plane),
            }
        });
        let complex_needs = along.iter().chain(&plane.across).map(|fft| fft.get_inplace_scratch_len());
        let needed =
            complex_needs.fold(plane.to_half.get_scratch_len().max(plane.from_half.get_scratch_len()), usize::max);
        let scratch = |_| Scratch { row: vec![0.0; width], plane: zeros(per_plane), transform: zeros(needed) };
        let threads = if mesh.vertices.owned() < 16_000 { 1 } else { rayon::current_num_threads() };
        let scratch = (0..threads).map(scratch).collect();
        Some(Self {
            plane,
            length,
            depth,
            along,
            moves,
            planes: zeros(depth * per_plane),
            first_line,
            lines: zeros(line_count * length),
            scratch,
        })
    }

    /// The index along each axis of this rank's modes, from 0 up to the number of vertices, or half of it for x.
    pub fn modes(&self) -> impl Iterator<Item = [usize; 3]> + '_ {
        let rows = self.plane.rows;
        let lines = self.first_line..self.first_line + self.lines.len() / self.length;
        lines.flat_map(move |line| {
            (0..self.length).map(move |k| if rows == 1 { [line, k, 0] } else { [line / rows, line % rows, k] })
        })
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

    /// The values and the modes in a plane, and the planes of one thread.
    fn shares(&self) -> [usize; 3] {
        [
            self.plane.width * self.plane.rows,
            self.plane.half() * self.plane.rows,
            self.depth.div_ceil(self.scratch.len()).max(1),
        ]
    }

    fn fill_lines(&mut self, values: &[f64]) {
        let ([reals, modes, share], plane) = (self.shares(), &self.plane);
        let slab = self.moves.as_mut().map_or(values, |moves| {
            moves.to_slabs.gather(1, values, &mut moves.slab);
            &moves.slab
        });
        let tasks =
            slab.par_chunks(share * reals).zip(self.planes.par_chunks_mut(share * modes)).zip(&mut self.scratch);
        tasks.on_threads(|((slab, planes), scratch)| {
            slab.chunks_exact(reals)
                .zip(planes.chunks_exact_mut(modes))
                .for_each(|(values, modes)| plane.forward(values, modes, scratch));
        });
        let Some(moves) = &mut self.moves else {
            return transpose_on_threads(&self.planes, self.depth, &mut self.lines);
        };
        transpose_on_threads(&self.planes, self.depth, &mut moves.segments);
        moves.to_lines.gather(2, bytemuck::cast_slice(&moves.segments), bytemuck::cast_slice_mut(&mut self.lines));
    }

    fn empty_lines(&mut self, result: &mut [f64]) {
        let ([reals, modes, share], plane) = (self.shares(), &self.plane);
        let (segments, slab) = match &mut self.moves {
            Some(moves) => {
                moves.to_lines.scatter(
                    2,
                    bytemuck::cast_slice(&self.lines),
                    bytemuck::cast_slice_mut(&mut moves.segments),
                );
                (&moves.segments, &mut moves.slab[..])
            }
            None => (&self.lines, &mut *result),
        };
        transpose_on_threads(segments, modes, &mut self.planes);
        let tasks =
            slab.par_chunks_mut(share * reals).zip(self.planes.par_chunks_mut(share * modes)).zip(&mut self.scratch);
        tasks.on_threads(|((slab, planes), scratch)| {
            slab.chunks_exact_mut(reals)
                .zip(planes.chunks_exact_mut(modes))
                .for_each(|(values, modes)| plane.backward(modes, values, scratch));
        });
        if let Some(moves) = &mut self.moves {
            moves.to_slabs.scatter(1, &moves.slab, result);
        }
    }
}
