//! The methods that the condensed system offers to the solver strategy.

use super::dirichlet::DirichletConditions;
use crate::Result;
use crate::case::Solver;
use crate::linear::{
    COUPLED, CoupledMultigrid, Extent, Footprint, Forecast, Nodes, Preconditioned, SaddleMatrix, SaddleSplit, System,
    Task, VelocityMethod,
};
use crate::petsc::{Matrix, Outcome, Petsc};

/// Gauss-Seidel needs inertia to have this mean share of the diagonal.
pub const LEAST_INERTIA: f64 = 0.03;
/// Beyond this Courant number, either field split is the last resort.
pub const MOST_COURANT: f64 = 30.0;
/// The extra work that LU counts for, so that it takes its memory only from a field split of some 40 iterations.
const LU_PREMIUM: f64 = 28.0;
/// What an iteration with Gauss-Seidel reads for each unknown, in entries of the factors.
const ENTRIES_PER_ROW: f64 = 200.0;

/// The coupled multigrid sees the pressure block this many times, which steadies its incomplete factorisation.
const STIFFENING: f32 = 2.0;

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
    pub may_couple: bool,
    /// Made on first use.
    pub coupled: &'a mut Option<CoupledMultigrid>,
    pub dirichlet: &'a DirichletConditions,
    pub settings: &'a Solver,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Split(VelocityMethod),
    /// Multigrid for the velocity and the pressure together.
    Coupled,
}

impl FacetSystem<'_> {
    /// Whether the user has chosen the preconditioner of the velocity block.
    fn is_users_choice(&self) -> bool {
        self.split.as_ref().is_some_and(|split| split.is_users_choice)
    }

    fn iterate_coupled(&mut self, task: Task) -> Result<Outcome> {
        let (dim, matrix) = (self.matrix.width(0), &mut *self.matrix);
        let multigrid = match self.coupled {
            Some(multigrid) => multigrid,
            None => {
                let nodes = Nodes {
                    dim,
                    map: &matrix.maps[0],
                    pattern: (*matrix.blocks[0][0].pattern).clone(),
                    weights: matrix.blocks[1][1].values.iter().map(|coupling| coupling.max(0.0)).collect(),
                    constraints: self.dirichlet.projectors(),
                    floating: matrix.floating,
                };
                self.coupled.insert(CoupledMultigrid::new(self.petsc, nodes, self.settings)?)
            }
        };
        let is_sound = !multigrid.is_stale(task.residual)
            || multigrid.set(&mut |row, blocks| {
                for (fields, part) in (0..4).map(|at| [at / 2, at % 2]).map(|[i, j]| ([i, j], &matrix.blocks[i][j])) {
                    let [height, width] = part.shape;
                    for (block, values) in
                        blocks.iter_mut().zip(part.values[part.span(row)].chunks_exact(height * width))
                    {
                        for (at, &value) in values.iter().enumerate() {
                            block[3 * fields[1] + at % width][3 * fields[0] + at / width] =
                                value as f32 * if fields == [1, 1] { STIFFENING } else { 1.0 };
                        }
                    }
                }
            })?;
        if !is_sound {
            return Ok(Outcome::without_preconditioner());
        }
        let (scales, pressures) = (matrix.scale.clone(), matrix.span(1).start);
        let place = |node: usize, k: usize| if k < dim { node * dim + k } else { pressures + node };
        multigrid.solve(|x, y| matrix.apply(x, y), &scales, place, task)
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
            return self.may_couple.then_some(Forecast { set_up: LU_PREMIUM, per_iteration: 1.5, per_digit: 5.0 });
        };
        let is_leap = self.courant > MOST_COURANT;
        let sweep_serves = !is_leap && self.inertial_share >= LEAST_INERTIA && !self.is_users_choice();
        let set_up = match method {
            VelocityMethod::GaussSeidel if !sweep_serves => return None,
            VelocityMethod::Solve if sweep_serves || self.may_couple => 5.0 * LU_PREMIUM,
            _ => 0.0,
        };
        self.split.as_ref().map(|_| Forecast { set_up, per_iteration: 1.0, per_digit: 1.0 })
    }

    fn forecast_lu(&self, extent: Extent) -> Forecast {
        if extent.can_factorise() && !self.may_couple {
            return Forecast { set_up: LU_PREMIUM, per_iteration: 1.0, per_digit: 1.0 };
        }
        let per_iteration = extent.factor_entries() / (ENTRIES_PER_ROW * extent.unknowns);
        Forecast { set_up: LU_PREMIUM + 0.3 * extent.factor_cost() * per_iteration, per_iteration, per_digit: 1.0 }
    }

    fn footprint(&self, method: Method) -> Footprint {
        if method == Method::Split(VelocityMethod::Solve) { Footprint::BlockFactors } else { Footprint::Iteration }
    }

    fn is_hopeless(&self, method: Method) -> bool {
        let is_plane = self.matrix.width(0) == 2;
        // In 2D the velocity block's factors cost nearly as much as the whole system's, and leave many iterations.
        is_plane && method == Method::Split(VelocityMethod::Solve) && !self.is_users_choice()
            || self.courant > MOST_COURANT && (is_plane || method != Method::Coupled)
    }

    fn iterate(&mut self, method: Method, task: Task) -> Result<(Outcome, &'static str)> {
        let Method::Split(method) = method else { return Ok((self.iterate_coupled(task)?, COUPLED)) };
        let Some(split) = &mut self.split else { return Ok((Outcome::without_preconditioner(), "none")) };
        let name = if method == VelocityMethod::GaussSeidel { "gauss-seidel" } else { "velocity-solve" };
        Ok((split.solve(self.matrix, method, self.inertia, task)?, name))
    }

    fn release(&mut self) {
        *self.coupled = None;
        self.split.iter_mut().for_each(|split| split.release());
    }

    fn new_matrix(&mut self) -> Result<Matrix> {
        self.matrix.whole(self.petsc)
    }
}
