//! The operator as the coupled multigrid sees it: compact, and changed just enough for an incomplete factorisation.

use super::Assembler;
use crate::Result;
use crate::afc::operator::Operator;
use crate::case::{Mass, Solver};
use crate::linear::{CoupledMultigrid, Nodes};
use crate::mesh::vector::dot;

/// The share of full upwinding that a row gets where convection dominates it.
const UPWINDING: f64 = 0.7;
/// The least tau, as a share of the time in which a vertex's momentum is carried or diffused away.
const LEAST_TAU: f64 = 0.1;

/// The size of the convective part of A in each entry of an owned row.
fn convection<const D: usize>(operator: &Operator<D>, row: usize) -> impl Fn(usize) -> f64 {
    let ((rows, lane, _), form) = (operator.stencil.row(row), operator.form);
    move |entry| {
        let mass = if form.mass == Some(Mass::Consistent) { rows.mass()[entry].0[lane] } else { 0.0 };
        (operator.value(row, entry) - mass - form.theta * form.dt * form.nu * rows.stiffness()[entry].0[lane]).abs()
    }
}

impl Assembler<'_> {
    /// A multigrid for `set_coupled`, which aggregates along short edges.
    pub fn coupled<const D: usize>(&self, operator: &Operator<D>, settings: &Solver) -> Result<CoupledMultigrid> {
        let pattern = self.pattern(operator);
        let mut weights = vec![0.0; pattern.entries()];
        for index in 0..pattern.rows() {
            let (row, weights) = (self.row(operator, index), &mut weights[pattern.span(index)]);
            for (entry, place) in row.places().skip(1) {
                let offset = row.vector(&row.rows.offset()[entry]);
                weights[place] = row.rows.mass()[entry].0[row.lane] / dot(offset, offset);
            }
        }
        let constraints = operator.constraints.iter().map(|(vertex, constraint)| (*vertex, constraint.free)).collect();
        let (map, pattern) = (&self.mesh.vertices, pattern.clone());
        CoupledMultigrid::new(
            self.petsc,
            Nodes { dim: D, map, pattern, weights, constraints, floating: self.closed },
            settings,
        )
    }

    /// Gives it the operator's present values. `false` means a breakdown.
    pub fn set_coupled<const D: usize>(
        &self,
        operator: &Operator<D>,
        multigrid: &mut CoupledMultigrid,
    ) -> Result<bool> {
        let (stencil, dt) = (&operator.stencil, operator.form.dt);
        let row_sum = |index: usize| (1..stencil.row(index).0.width()).map(convection(operator, index)).sum::<f64>();
        let sums: Vec<f64> = (0..stencil.owned).map(row_sum).collect();
        let least_tau =
            |(i, sum): (usize, &f64)| LEAST_TAU * dt * stencil.lumped[i] / (1.0 / operator.momentum_scale(i) + sum);
        let mut least_taus: Vec<f64> = sums.iter().enumerate().map(least_tau).collect();
        least_taus.resize(self.mesh.vertices.local(), 0.0);
        self.mesh.vertices.halo(1).update(&mut least_taus, 1);
        multigrid.set(&mut |index, blocks| {
            let (row, convection) = (self.row(operator, index), convection(operator, index));
            let upwinding = UPWINDING * (1.0 - 1.0 / (operator.momentum_scale(index) * sums[index])).max(0.0);
            // The diagonal comes last, when its row's stabilisation has been summed.
            let mut stabilizations = 0.0;
            for (entry, place) in row.places().skip(1).chain(row.places().take(1)) {
                let (diffusion, stabilization) = if entry == 0 {
                    (upwinding * sums[index], -stabilizations)
                } else {
                    let tau = 0.5 * (least_taus[index] + least_taus[row.rows.columns(entry).vertex(row.lane)]);
                    let (own, least) = (row.stabilization(entry, 0.0), tau * row.rows.stiffness()[entry].0[row.lane]);
                    (-upwinding * convection(entry), if least < 0.0 { own.min(least) } else { own })
                };
                stabilizations += stabilization;
                let block = &mut blocks[place];
                for k in 0..D {
                    block[k][k] = (operator.value(index, entry) + diffusion) as f32;
                    block[3][k] = (dt * row.rows.gradient()[entry][k].0[row.lane]) as f32;
                    block[k][3] = row.rows.divergence()[entry][k].0[row.lane] as f32;
                }
                block[3][3] = stabilization as f32;
            }
        })
    }
}
