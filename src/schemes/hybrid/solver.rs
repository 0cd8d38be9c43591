//! The methods that the condensed system offers to the solver strategy.

use super::dirichlet::DirichletConditions;
use crate::Result;
use crate::case::Solver;
use crate::linear::{
    CoupledMultigrid, Extent, Forecast, Nodes, Preconditioned, SaddleMatrix, SaddleSplit, System, Task, VelocityMethod,
    tune,
};
use crate::petsc::{Matrix, Outcome, Petsc};

/// Gauss-Seidel needs inertia to have this mean share of the diagonal.
const LEAST_INERTIA: f64 = 0.03;
/// Beyond this Courant number, either field split is the last resort.
const MOST_COURANT: f64 = 30.0;
/// The extra work that LU counts for, so that it takes its memory only from a field split of some 40 iterations.
const LU_PREMIUM: f64 = 28.0;

/// The system of one solve. The unit of work is one iteration with Gauss-Seidel.
pub struct FacetSystem<'a> {
    pub petsc: Petsc,
    pub matrix: &'a mut SaddleMatrix,
    /// `None` if every solve is direct.
    pub split: Option<&'a mut SaddleSplit>,
    /// The ratio of this solve's inertia to that of the split's Laplacian.
    pub inertia: f64,
    /// Inertia's mean share of the diagonal.
    pub inertial_share: f64,
    pub courant: f64,
    /// Made on first use.
    pub coupled: &'a mut Option<CoupledMultigrid>,
    pub dirichlet: &'a DirichletConditions,
    pub settings: &'a Solver,
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Split(VelocityMethod),
    /// Multigrid for the velocity and the pressure together.
    Coupled,
}

impl FacetSystem<'_> {
    fn iterate_coupled(&mut self, task: Task) -> Result<Outcome> {
        let (dim, matrix) = (self.matrix.width(0), &mut *self.matrix);
        let multigrid = match self.coupled {
            Some(multigrid) => multigrid,
            None => {
                let size = |block: &[f64]| (-block.iter().step_by(dim + 1).sum::<f64>()).max(0.0);
                let nodes = Nodes {
                    dim,
                    map: &matrix.maps[0],
                    pattern: (*matrix.blocks[0][0].pattern).clone(),
                    weights: if tune("HW", 0.0) > 0.0 {
                        matrix.blocks[1][1].values.iter().map(|v| v.max(0.0)).collect()
                    } else {
                        matrix.blocks[0][0].values.chunks_exact(dim * dim).map(size).collect()
                    },
                    constraints: self.dirichlet.projectors(),
                    floating: matrix.floating,
                };
                self.coupled.insert(CoupledMultigrid::new(self.petsc, nodes, self.settings)?)
            }
        };
        let stab = tune("STAB", 1.0) as f32;
        let is_sound = multigrid.set(&mut |row, blocks| {
            for (fields, part) in (0..4).map(|at| [at / 2, at % 2]).map(|[i, j]| ([i, j], &matrix.blocks[i][j])) {
                let [height, width] = part.shape;
                for (block, values) in blocks.iter_mut().zip(part.values[part.span(row)].chunks_exact(height * width)) {
                    for (at, &value) in values.iter().enumerate() {
                        block[3 * fields[1] + at % width][3 * fields[0] + at / width] =
                            value as f32 * if fields == [1, 1] { stab } else { 1.0 };
                    }
                }
            }
        })?;
        if !is_sound {
            return Ok(Outcome::without_preconditioner());
        }
        let (scales, pressures) = (matrix.scale.clone(), matrix.span(1).start);
        let place = |node: usize, k: usize| if k < dim { node * dim + k } else { pressures + node };
        multigrid.solve(&mut |x, y| matrix.apply(x, y), &scales, place, task)
    }
}

impl System for FacetSystem<'_> {
    fn apply(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        self.matrix.apply(x, y)
    }

    fn assemble(&mut self, matrix: &mut Matrix) -> Result<()> {
        self.matrix.assemble(matrix)
    }
}

impl Preconditioned for FacetSystem<'_> {
    type Method = Method;
    const METHODS: &'static [Method] =
        &[Method::Split(VelocityMethod::GaussSeidel), Method::Split(VelocityMethod::Solve), Method::Coupled];

    fn forecast(&self, method: Method) -> Option<Forecast> {
        let Method::Split(method) = method else {
            return (tune("METHOD", -1.0) == 3.0).then_some(Forecast {
                set_up: 0.0,
                per_iteration: 0.01,
                per_digit: 0.01,
            });
        };
        let is_leap = self.courant > MOST_COURANT;
        let sweep_serves = !is_leap && self.inertial_share >= LEAST_INERTIA && !self.split.as_ref()?.is_users_choice;
        let set_up = match method {
            VelocityMethod::GaussSeidel if !sweep_serves => return None,
            VelocityMethod::Solve if is_leap => 1e3 * LU_PREMIUM,
            VelocityMethod::Solve if sweep_serves => 5.0 * LU_PREMIUM,
            _ => 0.0,
        };
        self.split.as_ref().map(|_| Forecast { set_up, per_iteration: 1.0, per_digit: 1.0 })
    }

    fn forecast_lu(&self, _: Extent) -> Forecast {
        Forecast { set_up: LU_PREMIUM, per_iteration: 1.0, per_digit: 1.0 }
    }

    fn iterate(&mut self, method: Method, task: Task) -> Result<(Outcome, &'static str)> {
        let Method::Split(method) = method else { return Ok((self.iterate_coupled(task)?, "coupled-multigrid")) };
        let Some(split) = &mut self.split else { return Ok((Outcome::without_preconditioner(), "none")) };
        let name = if method == VelocityMethod::GaussSeidel { "gauss-seidel" } else { "velocity-solve" };
        Ok((split.solve(self.matrix, method, self.inertia, task)?, name))
    }

    fn new_matrix(&mut self) -> Result<Matrix> {
        self.matrix.whole(self.petsc)
    }
}
