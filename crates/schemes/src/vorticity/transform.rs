//! The P1 Poisson problem on a box: a Fourier or sine transform along x, and tridiagonal systems along y.
//!
//! The diagonals of right triangles carry no stiffness, so either pattern gives the five-point stencil.

use std::f64::consts::PI;
use std::sync::Arc;

use rayon::prelude::*;
use realfft::num_complex::Complex64;
use realfft::{ComplexToReal, RealToComplex};

use crate::linear::real_transforms;
use crate::mesh::{Grid, Mesh};
use crate::parallel::{BlockOrder, Blocks, GlobalId, OnThreads};
use crate::simd::{LANES, Lanes, dispatch};

/// The transform of one row, with a task's buffers.
struct RowTransform {
    forward: Arc<dyn RealToComplex<f64>>,
    backward: Arc<dyn ComplexToReal<f64>>,
    periodic: bool,
    line: Vec<f64>,
    spectrum: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

impl RowTransform {
    /// The modes are the real and imaginary parts; between walls, the imaginary parts of the row padded with zeros.
    fn forward(&mut self, row: &[f64], modes: &mut [f64]) {
        self.line[..row.len()].copy_from_slice(row);
        self.line[row.len()..].fill(0.0);
        // The only errors are buffers of the wrong length.
        let _ = self.forward.process_with_scratch(&mut self.line, &mut self.spectrum, &mut self.scratch);
        if self.periodic {
            modes.as_chunks_mut().0.iter_mut().zip(&self.spectrum).for_each(|(mode, z)| *mode = [z.re, z.im]);
        } else {
            modes.iter_mut().zip(&self.spectrum).for_each(|(mode, z)| *mode = 2.0 * z.im);
        }
    }

    fn backward(&mut self, modes: &[f64], row: &mut [f64]) {
        if self.periodic {
            self.spectrum.iter_mut().zip(modes.as_chunks().0).for_each(|(z, &[re, im])| *z = Complex64::new(re, im));
        } else {
            self.spectrum.iter_mut().zip(modes).for_each(|(z, &im)| *z = Complex64::new(0.0, im));
        }
        let _ = self.backward.process_with_scratch(&mut self.spectrum, &mut self.line, &mut self.scratch);
        row.copy_from_slice(&self.line[..row.len()]);
    }
}

/// The factors of d x_j - x_(j-1) - x_(j+1) = b_j for eight values of d, with x_0 = x_n.
struct Tridiagonal {
    pivots: Vec<Lanes>,
    /// On a periodic axis, the solution for b = 0 and x_0 = 1, and what a unit residual of row 0 adds to x_0.
    cycle: Option<(Vec<Lanes>, Lanes)>,
}

impl Tridiagonal {
    fn new(d: Lanes, n: usize, periodic: bool) -> Self {
        let mut pivots = vec![Lanes::ZERO; n];
        (1..n).for_each(|j| pivots[j] = Lanes::splat(1.0) / (d - pivots[j - 1]));
        let mut solver = Self { pivots, cycle: None };
        if periodic {
            let mut response = vec![Lanes::ZERO; n];
            [response[1], response[n - 1]] = [Lanes::splat(1.0); 2];
            solver.solve(&mut response, 1.0);
            response[0] = Lanes::splat(1.0);
            // The constant mode is free.
            let gain = (d - 2.0).select(Lanes::splat(1.0) / (d - response[1] - response[n - 1]), Lanes::ZERO);
            solver.cycle = Some((response, gain));
        }
        solver
    }

    /// Turns `x`, which is b over `scale`, into the solution.
    #[inline(always)]
    fn solve(&self, x: &mut [Lanes], scale: f64) {
        let (n, first, mut carried) = (self.pivots.len(), x[0] * scale, Lanes::ZERO);
        for j in 1..n {
            carried = (x[j] * scale + carried) * self.pivots[j];
            x[j] = carried;
        }
        carried = Lanes::ZERO;
        for j in (1..n).rev() {
            carried = x[j] + carried * self.pivots[j];
            x[j] = carried;
        }
        x[0] = Lanes::ZERO;
        if let Some((response, gain)) = &self.cycle {
            let level = (first + x[1] + x[n - 1]) * *gain;
            for (x, &response) in x.iter_mut().zip(response) {
                *x += response * level;
            }
        }
    }
}

/// Each rank transforms whole rows, and then solves whole columns of eight modes.
pub struct Transform {
    to_rows: BlockOrder,
    to_columns: BlockOrder,
    /// The vertices of a row and of a column, and the groups of eight modes in a row.
    counts: [usize; 3],
    scale: f64,
    tasks: Vec<RowTransform>,
    solvers: Vec<Tridiagonal>,
    rows: Vec<f64>,
    modes: Vec<f64>,
    columns: Vec<Lanes>,
}

impl Transform {
    /// Collective.
    pub fn new(mesh: &Mesh, grid: &Grid) -> Self {
        let (comm, spec, [width, height, _], periodic) =
            (mesh.comm, &grid.spec, grid.vertex_counts(), grid.periodic[0]);
        let length = spec.n[0] as usize * if periodic { 1 } else { 2 };
        let reals_per_mode = if periodic { 2 } else { 1 };
        let groups = (reals_per_mode * (length / 2 + 1)).div_ceil(LANES) as u64;
        let to_rows = BlockOrder::new(comm, &mesh.vertex_ids(), Blocks::new(comm, width * height, width));
        let rows = to_rows.block().start / width..to_rows.block().end / width;
        let ids: Vec<_> =
            rows.clone().flat_map(|row| (0..groups).map(move |group| GlobalId(group * height + row))).collect();
        let to_columns = BlockOrder::new(comm, &ids, Blocks::new(comm, groups * height, height));

        let [hx, hy, _] = grid.spacing();
        let solver = |group: u64| {
            let wave = |lane: usize| ((group as usize * LANES + lane) / reals_per_mode) as f64 / length as f64;
            let diagonal = std::array::from_fn(|lane| 2.0 + (2.0 * hy / hx * (PI * wave(lane)).sin()).powi(2));
            Tridiagonal::new(Lanes(diagonal), spec.n[1] as usize, grid.periodic[1])
        };
        let solvers: Vec<_> =
            (to_columns.block().start / height..to_columns.block().end / height).map(solver).collect();
        let transforms = real_transforms(length);
        let task = |_| {
            let (forward, backward) = transforms.clone();
            let scratch = vec![Complex64::ZERO; forward.get_scratch_len().max(backward.get_scratch_len())];
            let (line, spectrum) = (forward.make_input_vec(), forward.make_output_vec());
            RowTransform { forward, backward, periodic, line, spectrum, scratch }
        };
        Self {
            to_rows,
            to_columns,
            counts: [width, height, groups].map(|count| count as usize),
            scale: hy / hx / length as f64,
            tasks: (0..rayon::current_num_threads()).map(task).collect(),
            rows: vec![0.0; rows.count() * width as usize],
            modes: vec![0.0; ids.len() * LANES],
            columns: vec![Lanes::ZERO; solvers.len() * height as usize],
            solvers,
        }
    }

    /// Solves for the owned vertices. The entries on walls must be zero in `load`, and are left undefined. Collective.
    pub fn solve(&mut self, load: &[f64], stream: &mut [f64]) {
        self.to_rows.gather(1, load, &mut self.rows);
        self.each_row(|task, row, modes| task.forward(row, modes));
        self.to_columns.gather(LANES, &self.modes, bytemuck::cast_slice_mut(&mut self.columns));
        self.columns.par_chunks_mut(self.counts[1]).zip(&self.solvers).on_threads(|(column, solver)| {
            dispatch(
                #[inline(always)]
                |_| solver.solve(column, self.scale),
            );
        });
        self.to_columns.scatter(LANES, bytemuck::cast_slice(&self.columns), &mut self.modes);
        self.each_row(|task, row, modes| task.backward(modes, row));
        self.to_rows.scatter(1, &self.rows, stream);
    }

    fn each_row(&mut self, work: impl Fn(&mut RowTransform, &mut [f64], &mut [f64]) + Sync) {
        let (width, modes) = (self.counts[0], self.counts[2] * LANES);
        let share = (self.rows.len() / width).div_ceil(self.tasks.len()).max(1);
        let shares = self.rows.par_chunks_mut(share * width).zip(self.modes.par_chunks_mut(share * modes));
        shares.zip(&mut self.tasks).on_threads(|((rows, spectra), task)| {
            rows.chunks_mut(width).zip(spectra.chunks_mut(modes)).for_each(|(row, modes)| work(task, row, modes));
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tridiagonal_systems_are_solved_between_walls_and_around_a_period() {
        let d = Lanes(std::array::from_fn(|lane| 2.01 + lane as f64));
        for (n, periodic) in [(2, false), (7, false), (3, true), (8, true)] {
            let b: Vec<_> = (0..n).map(|j| Lanes::splat((j * j) as f64 - 3.0)).collect();
            let mut x = b.clone();
            Tridiagonal::new(d, n, periodic).solve(&mut x, 2.0);
            for j in usize::from(!periodic)..n {
                let residual = d * x[j] - x[(j + 1) % n] - x[(j + n - 1) % n] - b[j] * 2.0;
                assert!(residual.abs().largest() < 1e-10, "{n} {j}");
            }
        }
    }
}
