//! Sparse LU under a Krylov method, which refines it and lets an old factorisation serve a new matrix.

use super::{Extent, lu_options};
use crate::case::{Solver, SolverKind};
use crate::petsc::{Action, Krylov, Layout, Matrix, Outcome, Petsc, Preconditioner};
use crate::{Error, Result};

/// A linear system that can be assembled. Its methods are collective.
pub trait System {
    /// y = A x.
    fn apply(&mut self, x: &[f64], y: &mut [f64]) -> Result<()>;

    /// Writes A into `matrix`. If A is singular, a regular matrix that solves its consistent systems will do, such as A
    /// with one diagonal entry raised.
    fn assemble(&mut self, matrix: &mut Matrix) -> Result<()>;
}

/// The error for a linear solve that missed its target.
pub fn no_convergence(solver: &str, outcome: &Outcome, target: f64, advice: &str) -> Error {
    let reason = outcome.failure.as_deref().unwrap_or("no reason given");
    Error::NoConvergence {
        solver: solver.into(),
        iterations: outcome.iterations,
        cause: format!("{reason}, with a residual of {:.2e} for a target of {target:.2e}; {advice}", outcome.residual),
    }
}

/// The prefix of a factorisation's options. It is empty if the user has asked for a preconditioner of the whole
/// matrix with `-pc_type`, which only an assembled matrix can serve.
pub fn direct_prefix(petsc: Petsc) -> &'static str {
    if petsc.option("pc_type").is_some_and(|kind| kind != "fieldsplit") { "" } else { "direct_" }
}

/// The history of one factorisation, in units of one iteration.
#[derive(Clone, Copy, Debug, Default)]
struct Age {
    solves: usize,
    iterations: usize,
    last: usize,
}

/// A direct solver. `solver.kind = "direct"` factorises every matrix; otherwise a factorisation is kept while that pays.
pub struct Direct {
    petsc: Petsc,
    krylov: Krylov,
    matrix: Matrix,
    factors: Preconditioner,
    pivoting: bool,
    keep: bool,
    factor_cost: f64,
    age: Age,
    /// Solves that will not try old factors, and how many to skip after the next failure.
    pause: [usize; 2],
    /// The vectors hold this many fields one after another, and the matrix interleaves them.
    planes: usize,
    interleaved: [Vec<f64>; 2],
    /// What the last solve cost, in iterations.
    pub cost: f64,
}

impl Direct {
    /// A solver for vectors of `length` local unknowns in `planes` fields. With one plane, they are in the matrix's order.
    pub fn new(
        petsc: Petsc,
        matrix: Matrix,
        length: usize,
        planes: usize,
        extent: Extent,
        settings: &Solver,
    ) -> Result<Self> {
        let prefix = direct_prefix(petsc);
        Ok(Self {
            petsc,
            krylov: Krylov::new(petsc, Layout::Whole(length), "", &[], settings.rtol, settings.max_iterations)?,
            factors: Preconditioner::new(&matrix, prefix, lu_options(petsc, false))?,
            matrix,
            pivoting: false,
            keep: settings.kind != SolverKind::Direct && !prefix.is_empty(),
            factor_cost: extent.factor_cost(),
            age: Age::default(),
            pause: [0, 1],
            planes,
            interleaved: [0; 2].map(|_| vec![0.0; if planes > 1 { length } else { 0 }]),
            cost: 0.0,
        })
    }

    /// `solver.rtol`, or the user's `-ksp_rtol`.
    pub fn rtol(&self) -> f64 {
        self.krylov.rtol
    }

    /// Solves A x = b from x = 0 to a residual below `target`, and returns the iterations. Collective.
    pub fn solve(&mut self, system: &mut dyn System, b: &[f64], x: &mut [f64], target: f64) -> Result<usize> {
        let mut spent = 0;
        if self.worth_keeping() {
            let outcome = self.iterate(system, b, x, target, self.factor_cost as usize)?;
            spent = outcome.iterations;
            if outcome.failure.is_none() {
                self.age = Age { solves: self.age.solves + 1, iterations: self.age.iterations + spent, last: spent };
                (self.pause, self.cost) = ([0, 1], spent as f64);
                return Ok(spent);
            }
            self.pause = [self.pause[1], (2 * self.pause[1]).min(64)];
        }
        system.assemble(&mut self.matrix)?;
        loop {
            let outcome = if self.factors.update()? {
                let users = direct_prefix(self.petsc).is_empty();
                self.iterate(system, b, x, target, if self.pivoting || users { usize::MAX } else { 20 })?
            } else {
                Outcome {
                    iterations: 0,
                    residual: f64::NAN,
                    failure: Some("a singular matrix, or too little memory".into()),
                }
            };
            spent += outcome.iterations;
            if outcome.failure.is_none() {
                self.age = Age { solves: 1, iterations: outcome.iterations, last: outcome.iterations };
                self.cost = self.factor_cost + spent as f64;
                return Ok(spent);
            }
            if self.pivoting {
                return Err(no_convergence("the direct solver", &outcome, target, "try a larger solver.rtol"));
            }
            self.pivoting = true;
            self.factors = Preconditioner::new(&self.matrix, direct_prefix(self.petsc), lu_options(self.petsc, true))?;
        }
    }

    /// The mean cost per solve is least if the factors are renewed once a solve costs more than that mean.
    fn worth_keeping(&mut self) -> bool {
        let paused = self.pause[0] > 0;
        self.pause[0] -= usize::from(paused);
        let Age { solves, iterations, last } = self.age;
        self.keep && !paused && solves > 0 && (last * solves) as f64 <= self.factor_cost + iterations as f64
    }

    fn iterate(
        &mut self,
        system: &mut dyn System,
        b: &[f64],
        x: &mut [f64],
        target: f64,
        most: usize,
    ) -> Result<Outcome> {
        let (factors, planes, [input, output]) = (&mut self.factors, self.planes, &mut self.interleaved);
        let nodes = b.len() / planes;
        let places = || (0..planes).flat_map(|k| (0..nodes).map(move |i| i * planes + k));
        let mut callback = |action, r: &[f64], z: &mut [f64]| match action {
            Action::Operator => system.apply(r, z),
            _ if planes == 1 => factors.apply(r, z),
            _ => {
                places().zip(r).for_each(|(place, &r)| input[place] = r);
                factors.apply(input, output)?;
                places().zip(z).for_each(|(place, z)| *z = output[place]);
                Ok(())
            }
        };
        self.krylov.solve(&mut callback, b, x, target, most)
    }
}
