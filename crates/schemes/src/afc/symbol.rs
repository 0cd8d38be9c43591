//! The exact inverse of the Schur complement without convection on a uniform periodic box, where it is a convolution.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::operator::{Form, Operator, Stabilization};
use crate::case::Mass;
use crate::linear::Fourier;
use crate::mesh::Mesh;

/// What the constant operators do to one mode.
#[derive(Clone, Copy)]
struct Symbol {
    /// C C^T
    gradient: f64,
    /// M_L - M, which is -D for omega = 1.
    lumping: f64,
    stiffness: f64,
}

pub struct FourierSchur {
    transform: Fourier,
    symbols: Vec<Symbol>,
    lumped: f64,
    vertices: f64,
    /// The inverse's factor for each mode, and the form that it belongs to.
    factors: Vec<f64>,
    form: Form,
}

impl FourierSchur {
    /// `None` unless the mesh is such a box. Collective.
    pub fn new<const D: usize>(mesh: &Mesh, operator: &Operator<D>) -> Option<Self> {
        let (transform, grid, comm) = (Fourier::new(mesh)?, mesh.grid.as_ref()?, mesh.comm);
        // All rows are alike, so any one will do: m_ij, s_ij, c_ij, and the offset in cells.
        let mut taps = Vec::<[f64; 8]>::new();
        if operator.stencil.owned > 0 {
            let (rows, spacing) = (operator.stencil.rows(0).whole(), grid.spacing());
            taps.extend((0..rows.width()).map(|j| {
                let mut tap = [rows.mass()[j].0[0], rows.stiffness()[j].0[0], 0., 0., 0., 0., 0., 0.];
                (0..D).for_each(|k| {
                    (tap[2 + k], tap[5 + k]) =
                        (rows.divergence()[j][k].0[0], (rows.offset()[j][k].0[0] / spacing[k]).round())
                });
                tap
            }));
        }
        let [speaker] = comm.min([if taps.is_empty() { comm.size() } else { comm.rank() } as u64]);
        let taps = comm.broadcast(speaker as usize, taps);

        // exp(i k x) for x = -1, 0 and 1 cells, by axis and mode.
        let shifts = grid.vertex_counts().map(|n| {
            (0..n).map(|k| [-1.0, 0.0, 1.0].map(|x| Complex64::cis(TAU * x * k as f64 / n as f64))).collect::<Vec<_>>()
        });
        let symbol = |mode: [usize; 3]| {
            let (mut lumping, mut stiffness, mut gradient) = (0.0, 0.0, [0.0; D]);
            for tap in &taps {
                let shift: Complex64 = (0..D).map(|k| shifts[k][mode[k]][(tap[5 + k] + 1.0) as usize]).product();
                lumping += tap[0] * (1.0 - shift.re);
                stiffness -= tap[1] * (1.0 - shift.re);
                (0..D).for_each(|k| gradient[k] += tap[2 + k] * shift.im);
            }
            let size: f64 = taps.iter().flat_map(|tap| &tap[2..5]).map(|c| c * c).sum();
            let gradient: f64 = gradient.iter().map(|g| g * g).sum();
            // The checkerboards have no gradient, not one of round-off.
            Symbol { gradient: if gradient > 1e-24 * size { gradient } else { 0.0 }, lumping, stiffness }
        };
        let symbols: Vec<Symbol> = transform.modes().map(symbol).collect();
        let (factors, lumped) = (vec![0.0; symbols.len()], taps.iter().map(|tap| tap[0]).sum());
        Some(Self {
            transform,
            symbols,
            lumped,
            vertices: mesh.vertices.total() as f64,
            factors,
            form: Form::default(),
        })
    }

    /// Takes S = dt C (M + theta dt nu L)^-1 C^T - D of the given form. Its null modes are left at zero.
    pub fn set_form(&mut self, form: Form) {
        if std::mem::replace(&mut self.form, form) == form {
            return;
        }
        for (factor, symbol) in self.factors.iter_mut().zip(&self.symbols) {
            let mass = form
                .mass
                .map_or(0.0, |mass| if mass == Mass::Lumped { self.lumped } else { self.lumped - symbol.lumping });
            let velocity = mass + form.theta * form.dt * form.nu * symbol.stiffness;
            let stabilization = match form.stabilization {
                Stabilization::BeckerHansbo { omega, .. } => symbol.lumping / omega[0],
                Stabilization::Projected { mean_tau, share } => {
                    share * mean_tau * (symbol.stiffness - symbol.gradient / self.lumped).max(0.0)
                }
            };
            let schur = form.dt * symbol.gradient / velocity + stabilization;
            *factor = if schur > 0.0 { 1.0 / (schur * self.vertices) } else { 0.0 };
        }
    }

    /// Collective.
    pub fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        self.transform.filter(&self.factors, r, z);
    }
}
