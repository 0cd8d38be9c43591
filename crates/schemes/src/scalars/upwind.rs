//! Approximate inverses of a scalar's equation under plain upwinding, for steps that are too stiff for its diagonal.

use super::equation::{Equation, upwind_weights};
use crate::Result;
use crate::linear::{lu_options, node_matrix, transport_options};
use crate::mesh::{Adjacency, Mesh};
use crate::parallel::interrupt::watched;
use crate::petsc::{Matrix, Petsc, Preconditioner};
use crate::simd::{LANES, Lanes};

/// In 2D and in 3D, multigrid beats LU beyond this many vertices.
const MOST_FACTORISED: [u64; 2] = [1_200_000, 20_000];

/// From the cheapest to the most robust.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strength {
    Diagonal,
    Incomplete,
    /// LU where that is affordable, and else multigrid.
    Full,
}

pub struct UpwindInverse {
    pub strength: Strength,
    pattern: Adjacency,
    matrix: Matrix,
    inverse: Preconditioner,
}

impl UpwindInverse {
    /// It needs an `update` before its first use. Collective.
    pub fn new(petsc: Petsc, mesh: &Mesh, equation: &Equation, strength: Strength) -> Result<Self> {
        let pattern = Adjacency::from_rows(equation.edges.owned, |vertex, row| {
            row.extend(equation.edges.around(vertex).map(|(other, ..)| other as u32).chain([vertex as u32]));
        });
        let matrix = node_matrix(petsc, &mesh.vertices, &pattern, 1)?;
        let options = match strength {
            Strength::Full if mesh.vertices.total() > MOST_FACTORISED[mesh.dim - 2] => transport_options(petsc),
            Strength::Full => lu_options(petsc, false),
            _ => vec![("pc_type", "bjacobi"), ("sub_pc_type", "ilu"), ("sub_pc_factor_shift_type", "nonzero")],
        };
        Ok(Self { strength, inverse: Preconditioner::new(&matrix, "scalar_", options)?, pattern, matrix })
    }

    /// Sets it up for an equation whose rows have the sums of weights `diagonal`. `false` means a breakdown. Collective.
    pub fn update(&mut self, equation: &Equation, diagonal: &[f64]) -> Result<bool> {
        self.matrix.set_rows(&mut |vertex, values| {
            let own = self.pattern.position(vertex, vertex as u32) - self.pattern.span(vertex).start;
            // Where nothing flows in and nothing diffuses, the equation is empty.
            if equation.free[vertex] == 0.0 || diagonal[vertex] == 0.0 {
                values[own] = if diagonal[vertex] > 0.0 { diagonal[vertex] } else { 1.0 };
                return;
            }
            values[own] = equation.rate * equation.edges.mass[vertex] + 1e-12 * diagonal[vertex];
            for (other, slot, conductance) in equation.edges.around(vertex) {
                let flux = Lanes::splat(equation.flux[slot].0[vertex % LANES]);
                let weight = upwind_weights(flux, Lanes::splat(conductance * equation.diffusivity)).0.0[0];
                values[self.pattern.position(vertex, other as u32) - self.pattern.span(vertex).start] = -weight;
                values[own] += weight;
            }
        })?;
        // The flow has taken its step already, so this is no place to stop.
        watched(&mut |_| false, || self.inverse.update())
    }

    /// Collective.
    pub fn apply(&mut self, residual: &[f64], correction: &mut [f64]) -> Result<()> {
        self.inverse.apply(residual, correction)
    }
}
