//! The methods that the condensed system offers to the solver strategy.

use crate::Result;
use crate::linear::{Extent, Forecast, Preconditioned, SaddleMatrix, SaddleSplit, System, Task, VelocityMethod};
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
    type Method = VelocityMethod;
    const METHODS: &'static [VelocityMethod] = &[VelocityMethod::GaussSeidel, VelocityMethod::Solve];

    fn forecast(&self, method: VelocityMethod) -> Option<Forecast> {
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

    fn iterate(&mut self, method: VelocityMethod, task: Task) -> Result<(Outcome, &'static str)> {
        let Some(split) = &mut self.split else { return Ok((Outcome::without_preconditioner(), "none")) };
        let name = if method == VelocityMethod::GaussSeidel { "gauss-seidel" } else { "velocity-solve" };
        Ok((split.solve(self.matrix, method, self.inertia, task)?, name))
    }

    fn new_matrix(&mut self) -> Result<Matrix> {
        self.matrix.whole(self.petsc)
    }
}
