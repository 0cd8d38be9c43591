//! `spectrum.csv`: the kinetic energy in each shell of wavenumbers, on a uniform periodic box.
//!
//! The energy is a sum over quadrature points, and the translates of one point form a grid. Parseval's identity on
//! each such grid splits the energy among the modes exactly, for any element and for either mass matrix.

use std::f64::consts::TAU;

use super::monitor::{Built, Monitor};
use crate::Result;
use crate::case::Case;
use crate::fem::{Rule, Rules};
use crate::linear::Fourier;
use crate::mesh::vector::{Vector, norm};
use crate::mesh::{Grid, Mesh};
use crate::output::{Folder, append_rows, open_series};
use crate::parallel::map_on_threads;
use crate::schemes::Scheme;

const HEADER: &str = "time,shell,wavenumber,energy";
/// Only a box of extreme proportions needs wider shells to stay below this.
const MOST_SHELLS: f64 = 65_536.0;

struct Spectrum<'a> {
    mesh: &'a Mesh,
    grid: &'a Grid,
}

pub fn build<'a>(_: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let Some(grid) = mesh.grid.as_ref().filter(|grid| grid.is_translation_invariant()) else { return Ok(None) };
    Ok(Some(Box::new(Spectrum { mesh, grid })))
}

impl Monitor for Spectrum<'_> {
    /// A snapshot of the present state is measured afresh.
    fn open_files(&mut self, folder: &Folder, last: f64, now: f64, scheme: &dyn Scheme) -> Result<()> {
        self.mesh.comm.on_root(|| open_series(&folder.spectrum(), HEADER, last, now))?;
        if last == now { self.snapshot(folder, now, scheme) } else { Ok(()) }
    }

    fn snapshot(&mut self, folder: &Folder, time: f64, scheme: &dyn Scheme) -> Result<()> {
        let (width, energies) = self.measure(scheme);
        let row = |(shell, energy): (usize, &f64)| format!("{time:?},{shell},{:?},{energy:?}\n", shell as f64 * width);
        let append = || append_rows(&folder.spectrum(), &energies.iter().enumerate().map(row).collect::<String>());
        self.mesh.comm.on_root(append).map(drop)
    }
}

impl Spectrum<'_> {
    /// For each shape of cell, the one whose first corner is each owned vertex.
    fn cells_by_shape(&self) -> Vec<Vec<u32>> {
        let (geometry, owned) = (&self.mesh.geometry, self.mesh.vertices.owned());
        let mut cells = vec![vec![0; owned]; (self.mesh.total_cells / self.mesh.vertices.total()) as usize];
        for (index, cell) in geometry.cells.iter().enumerate() {
            let vertex = geometry.point_vertex[cell.corners[0] as usize] as usize;
            if vertex < owned {
                cells[self.grid.shape_of(cell.id)][vertex] = index as u32;
            }
        }
        cells
    }

    /// The width of a shell, and the energy in each.
    fn measure(&self, scheme: &dyn Scheme) -> (f64, Vec<f64>) {
        let Some(mut fourier) = Fourier::new(self.mesh) else { return (0.0, Vec::new()) };
        let (dim, spec, spacing) = (self.mesh.dim, &self.grid.spec, self.grid.spacing());
        let unit: Vector = std::array::from_fn(|k| if k < dim { TAU / (spec.max[k] - spec.min[k]) } else { 0.0 });
        let n = spec.n.map(|n| n as usize);
        let wavenumber = |mode: [usize; 3]| norm([0, 1, 2].map(|k| unit[k] * mode[k].min(n[k] - mode[k]) as f64));
        let largest = wavenumber(n.map(|n| n / 2));
        let width = unit[..dim].iter().copied().fold(f64::INFINITY, f64::min).max(largest / MOST_SHELLS);
        let shell = |wavenumber: f64| (wavenumber / width).round() as usize;
        // A mode also stands for its conjugate, unless that is listed too.
        let copies = |mode: [usize; 3]| if mode[0] == 0 || 2 * mode[0] == n[0] { 1.0 } else { 2.0 };
        let modes: Vec<(usize, f64)> = fourier.modes().map(|mode| (shell(wavenumber(mode)), copies(mode))).collect();

        // The weights of a rule sum to 1 over the shapes, which fill the unit square or cube.
        let mut cells = self.cells_by_shape();
        let rule = match scheme.traits().order {
            _ if scheme.traits().has_lumped_energy => {
                cells.truncate(1);
                vec![([0.0; 3], 1.0)]
            }
            1 => Rules::low().of(spec.cell).to_vec(),
            order => Rule::gauss(dim, spec.cell.is_simplex(), 2 * order).0,
        };
        let scale = 0.5 * spacing[..dim].iter().product::<f64>() / self.mesh.vertices.total() as f64;
        let (solution, mut shares) = (scheme.solution(), vec![0.0; shell(largest) + 1]);
        for (cells, &(xi, weight)) in cells.iter().flat_map(|cells| rule.iter().map(move |point| (cells, point))) {
            let velocity: Vec<Vector> =
                map_on_threads(cells.len(), |k| solution.sample(cells[k] as usize, xi).velocity);
            for k in 0..dim {
                let component: Vec<f64> = velocity.iter().map(|u| u[k]).collect();
                for (coefficient, &(shell, copies)) in fourier.transform(&component).iter().zip(&modes) {
                    shares[shell] += copies * (coefficient * (scale * weight).sqrt()).norm_sqr();
                }
            }
        }
        let mut energies = vec![0.0; shares.len()];
        self.mesh.comm.sum_into(&shares, &mut energies);
        (width, energies)
    }
}
