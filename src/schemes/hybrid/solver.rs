//! Chooses between the field split and sparse LU for the condensed system.

use crate::Result;
use crate::case::{Case, SolverKind};
use crate::linear::{Direct, Extent, SaddleMatrix, SaddleSplit, direct_prefix, no_convergence};
use crate::petsc::Petsc;
use crate::schemes::Effort;

/// A field split gives way to something stronger after `PATIENCE` solves in a row of more than
/// `SLOW` iterations, or at once after `HOPELESS` iterations.
const SLOW: usize = 40;
const PATIENCE: usize = 3;
const HOPELESS: usize = 200;
/// See `Solver::foresee`.
const LEAST_INERTIA: f64 = 0.03;
const MOST_COURANT: f64 = 30.0;

enum Method {
    Split(Box<SaddleSplit>),
    Direct(Box<Direct>),
}

/// All methods are collective.
pub struct Solver<'a> {
    petsc: Petsc,
    case: &'a Case,
    extent: Extent,
    method: Method,
    slow_solves: usize,
}

/// Whether a case starts with sparse LU.
pub fn starts_direct(case: &Case, extent: Extent) -> bool {
    let steady = case.time.is_steady();
    case.solver.kind == SolverKind::Direct || (case.solver.kind == SolverKind::Auto && steady && extent.can_factorise())
}

fn direct(petsc: Petsc, case: &Case, extent: Extent, system: &mut SaddleMatrix) -> Result<Method> {
    let mut direct = Direct::new(petsc, system.whole(petsc)?, system.scale.len(), 1, extent, &case.solver)?;
    // A steady flow takes few solves, and at high order its error can be below the tolerance.
    if case.time.is_steady() {
        direct.stay_in_double();
    }
    Ok(Method::Direct(Box::new(direct)))
}

impl<'a> Solver<'a> {
    pub fn new(petsc: Petsc, case: &'a Case, system: &mut SaddleMatrix) -> Result<Self> {
        let extent = Extent { dim: system.width(0), unknowns: system.unknowns() as f64 };
        let method = if starts_direct(case, extent) || direct_prefix(petsc).is_empty() {
            direct(petsc, case, extent, system)?
        } else {
            Method::Split(Box::new(SaddleSplit::new(petsc, system, &case.solver)?))
        };
        Ok(Self { petsc, case, extent, method, slow_solves: 0 })
    }

    pub fn rtol(&self) -> f64 {
        match &self.method {
            Method::Split(split) => split.rtol(),
            Method::Direct(direct) => direct.rtol(),
        }
    }

    pub fn split(&mut self) -> Option<&mut SaddleSplit> {
        if let Method::Split(split) = &mut self.method { Some(split) } else { None }
    }

    pub fn effort(&self, iterations: usize) -> Effort {
        let (kind, method) = match &self.method {
            Method::Split(split) if split.is_strong() => ("fieldsplit", "velocity-solve"),
            Method::Split(_) => ("fieldsplit", "gauss-seidel"),
            Method::Direct(_) => ("direct", "lu"),
        };
        Effort { iterations, kind, method }
    }

    fn may_factorise(&self) -> bool {
        self.case.solver.kind == SolverKind::Auto && self.extent.can_factorise()
    }

    /// Leaves a method that is sure to be slow. Gauss-Seidel needs inertia to have a fair mean share of the diagonal,
    /// and the field split a moderate Courant number.
    pub fn foresee(&mut self, system: &mut SaddleMatrix, inertial: f64, courant: f64) -> Result<()> {
        let (is_leap, may_factorise) = (courant > MOST_COURANT, self.may_factorise());
        match &mut self.method {
            Method::Split(_) if is_leap && may_factorise => {
                self.method = direct(self.petsc, self.case, self.extent, system)?
            }
            Method::Split(split) if (is_leap || inertial < LEAST_INERTIA) && !split.is_strong() => {
                split.strengthen(system)?
            }
            _ => (),
        }
        Ok(())
    }

    /// Solves from x = 0 until the residual is below `target`. For `inertia`, see `SaddleSplit::solve`.
    pub fn solve(
        &mut self,
        system: &mut SaddleMatrix,
        inertia: f64,
        b: &[f64],
        x: &mut [f64],
        target: f64,
    ) -> Result<Effort> {
        let (mut spent, may_factorise) = (0, self.may_factorise());
        loop {
            let split = match &mut self.method {
                Method::Split(split) => split,
                Method::Direct(direct) => {
                    let iterations = direct.solve(system, b, x, target)?;
                    return Ok(self.effort(spent + iterations));
                }
            };
            let can_escalate = may_factorise || !split.is_strong();
            if self.slow_solves < PATIENCE || !can_escalate {
                let outcome =
                    split.solve(system, inertia, (b, x), target, if can_escalate { HOPELESS } else { usize::MAX })?;
                spent += outcome.iterations;
                if outcome.failure.is_none() {
                    self.slow_solves = if outcome.iterations > SLOW { self.slow_solves + 1 } else { 0 };
                    return Ok(self.effort(spent));
                }
                if !can_escalate {
                    let advice = "try solver.kind = \"direct\", a larger solver.max_iterations or a smaller time.dt";
                    return Err(no_convergence("the field split", &outcome, target, advice));
                }
                if may_factorise {
                    let iterations = outcome.iterations;
                    self.petsc.comm.warn(format!(
                        "the field split did not converge in {iterations} iterations; falling back to the direct solver"
                    ));
                }
            }
            self.slow_solves = 0;
            if may_factorise {
                self.method = direct(self.petsc, self.case, self.extent, system)?;
            } else {
                split.strengthen(system)?;
            }
        }
    }
}
