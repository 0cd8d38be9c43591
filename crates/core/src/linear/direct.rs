//! Sparse LU under a Krylov method, which refines it and lets an old factorisation serve a new matrix.

use std::time::Instant;

use super::Extent;
use super::factors::{Factors, Grade, direct_prefix};
use crate::case::{Solver, SolverKind};
use crate::parallel::interrupt::{Activity, report};
use crate::petsc::{Action, Krylov, Layout, Matrix, Outcome, Petsc};
use crate::{Error, Result};

/// The iterations after which new factors in double precision count as failed.
const MOST_REFINEMENTS: usize = 40;
/// What a factorisation and an iteration cost in single precision, over their cost in double.
const FACTOR_SHARE: f64 = 0.4;
const ITERATION_SHARE: f64 = 0.5;
/// One hard solve must not rule single precision out.
const LEAST_PATIENCE: usize = 15;

/// A linear system that can be assembled. Its methods are collective.
pub trait System {
    /// y = A x.
    fn apply(&mut self, x: &[f64], y: &mut [f64]) -> Result<()>;

    /// Writes A into `matrix`. If A is singular, a regular matrix that solves its consistent systems will do, such as A
    /// with one diagonal entry raised.
    fn assemble(&mut self, matrix: &mut Matrix) -> Result<()>;

    /// Whether that matrix is the whole operator, so that new factors solve to round-off.
    fn assembles_exactly(&self) -> bool {
        true
    }

    /// The turn of each owned node in a nested dissection, where the mesh tells one. Those of a small front share theirs.
    fn dissection(&self) -> Option<Vec<u32>> {
        None
    }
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

/// The history of one factorisation, in units of one iteration.
#[derive(Clone, Copy, Debug, Default)]
struct Age {
    solves: usize,
    iterations: usize,
    last: usize,
    /// How many more the last solve took than the one before it.
    rise: usize,
}

/// A direct solver. `solver.kind = "direct"` factorises every matrix in double precision. Otherwise a factorisation is
/// kept while that pays.
pub struct Direct {
    petsc: Petsc,
    krylov: Krylov,
    matrix: Matrix,
    factors: Option<(Grade, Factors)>,
    /// That of the next factors.
    grade: Grade,
    /// The last grade that the memory has room for.
    safest: Grade,
    /// What a factorisation takes in double precision, in solves with it.
    double_cost: f64,
    /// What a factorisation takes: by a model, until one has been timed.
    seconds: f64,
    keep: bool,
    age: Age,
    /// The solves that will not try old factors, and how many will not after the next failure, be it met or foretold.
    paused_solves: usize,
    next_pause: usize,
    /// The vectors hold this many fields one after another, and the matrix interleaves them.
    planes: usize,
    interleaved: [Vec<f64>; 2],
    /// What the last solve cost, in iterations with double-precision factors.
    pub cost: f64,
}

impl Direct {
    /// A solver for vectors of `length` local unknowns in `planes` fields. With one plane, they are in the matrix's order.
    /// It starts with factors of `grade`, and goes on to the `safest` if they fail.
    pub fn new(
        petsc: Petsc,
        matrix: Matrix,
        [length, planes]: [usize; 2],
        extent: Extent,
        [grade, safest]: [Grade; 2],
        settings: &Solver,
    ) -> Result<Self> {
        let keep = settings.kind != SolverKind::Direct;
        // LU is what follows when an iteration has used up its limit, so a low limit must not bind its refinement too.
        let least = if direct_prefix(petsc).is_empty() { 0 } else { MOST_REFINEMENTS };
        Ok(Self {
            petsc,
            krylov: Krylov::new(
                petsc,
                Layout::Whole(length),
                "",
                &[],
                settings.rtol,
                settings.max_iterations.max(least),
            )?,
            factors: None,
            grade,
            safest,
            double_cost: extent.factor_cost(),
            seconds: extent.factor_seconds(petsc.comm.size()),
            matrix,
            keep,
            age: Age::default(),
            paused_solves: 0,
            next_pause: 1,
            planes,
            interleaved: [0; 2].map(|_| vec![0.0; if planes > 1 { length } else { 0 }]),
            cost: 0.0,
        })
    }

    /// Solves A x = b from x = 0 to a residual below `target`, and returns the iterations. If they run out with new
    /// factors, a `tolerable` residual will do. Collective.
    pub fn solve(
        &mut self,
        system: &mut dyn System,
        b: &[f64],
        x: &mut [f64],
        target: f64,
        tolerable: f64,
    ) -> Result<usize> {
        // Low rank adds an iteration or so to each solve. Factors that have lasted this long have lost the price of exact ones.
        if self.grade == Grade::LowRank && self.age.last > 1 && self.age.solves as f64 > self.factor_cost() {
            self.grade = Grade::Single;
        }
        let mut spent = 0;
        if self.worth_keeping() {
            let (Age { solves, iterations, last, rise }, most) = (self.age, self.factor_cost() as usize);
            // The matrix drifts away from the factors, so one more such rise foretells that the iterations would run out.
            if rise == 0 || last + rise <= most {
                self.krylov.gives_up_early = true;
                let outcome = self.iterate(system, b, x, target, most);
                self.krylov.gives_up_early = false;
                let outcome = outcome?;
                spent = outcome.iterations;
                if outcome.failure.is_none() {
                    let rise = spent.saturating_sub(last);
                    self.age = Age { solves: solves + 1, iterations: iterations + spent, last: spent, rise };
                    self.next_pause = 1;
                    self.cost = self.iteration_cost() * spent as f64;
                    return Ok(spent);
                }
            }
            self.paused_solves = self.next_pause;
            self.next_pause = (2 * self.next_pause).min(64);
        }
        system.assemble(&mut self.matrix)?;
        loop {
            let grade = self.grade;
            // This comes first, since its analysis tells the cost that the patience rests on.
            let is_sound = self.factorise(system, grade)?;
            let most = match grade {
                Grade::LowRank | Grade::Single => self.patience(system),
                Grade::Double if !direct_prefix(self.petsc).is_empty() => MOST_REFINEMENTS,
                _ => usize::MAX,
            };
            let outcome = if is_sound { self.iterate(system, b, x, target, most)? } else { broke_down() };
            spent += outcome.iterations;
            if outcome.failure.is_none() || outcome.iterations > 0 && outcome.residual < tolerable {
                self.age = Age { solves: 1, iterations: outcome.iterations, last: outcome.iterations, rise: 0 };
                self.cost = self.iteration_cost() * (self.factor_cost() + spent as f64);
                return Ok(spent);
            }
            if grade == self.safest && grade.is_single() {
                let advice = "factors in double precision do not fit the job's memory, so use more nodes";
                return Err(no_convergence("the direct solver", &outcome, target, advice));
            }
            if grade == Grade::Pivoting {
                let (what, advice) = match direct_prefix(self.petsc) {
                    "" => ("the solver of -pc_type", "try a larger solver.max_iterations, or another preconditioner"),
                    _ if outcome.residual < 1e4 * target => ("the direct solver", "try a larger solver.rtol"),
                    _ => (
                        "the direct solver",
                        "the equations may have no solution, as for a flow with no steady state, or a PETSc option stops it early",
                    ),
                };
                return Err(no_convergence(what, &outcome, target, advice));
            }
            self.grade = grade.safer();
        }
    }

    /// The cost of a factorisation, in iterations of the same precision.
    fn factor_cost(&self) -> f64 {
        self.double_cost * if self.grade.is_single() { FACTOR_SHARE / ITERATION_SHARE } else { 1.0 }
    }

    /// The cost of an iteration, over that of one in double precision.
    fn iteration_cost(&self) -> f64 {
        if self.grade.is_single() { ITERATION_SHARE } else { 1.0 }
    }

    /// The iterations after which new single-precision factors count as failed: they could not pay even if every
    /// solve had its own.
    fn patience(&self, system: &dyn System) -> usize {
        let worthwhile = (((1.0 - FACTOR_SHARE) * self.double_cost + 1.0) / ITERATION_SHARE) as usize;
        // What the matrix leaves out takes iterations in any precision.
        let least = if system.assembles_exactly() { LEAST_PATIENCE } else { MOST_REFINEMENTS };
        if self.grade == self.safest { usize::MAX } else { worthwhile.max(least) }
    }

    /// `false` means that it broke down.
    fn factorise(&mut self, system: &dyn System, grade: Grade) -> Result<bool> {
        // The old factors go first, so that the two never need memory together.
        self.factors.take_if(|(present, _)| *present != grade);
        let seconds = if direct_prefix(self.petsc).is_empty() { 0.0 } else { self.seconds };
        if self.factors.is_none() {
            report(Activity::Factorisation { seconds })?;
            let mut factors = Factors::new(self.petsc, &self.matrix, grade, || system.dissection())?;
            if let Some(cost) = factors.as_mut().and_then(Factors::cost) {
                self.double_cost = cost;
            }
            self.factors = factors.map(|factors| (grade, factors));
        }
        report(Activity::Factorisation { seconds })?;
        let started = Instant::now();
        let is_sound = self.factors.as_mut().map_or(Ok(false), |(_, factors)| factors.update(&self.matrix));
        self.seconds = started.elapsed().as_secs_f64();
        is_sound
    }

    /// The mean cost per solve is least if the factors are renewed once a solve costs more than that mean.
    fn worth_keeping(&mut self) -> bool {
        let paused = self.paused_solves > 0;
        self.paused_solves -= usize::from(paused);
        let Age { solves, iterations, last, .. } = self.age;
        let suits = self.factors.as_ref().is_some_and(|(grade, _)| *grade == self.grade);
        self.keep && suits && !paused && solves > 0 && (last * solves) as f64 <= self.factor_cost() + iterations as f64
    }

    fn iterate(
        &mut self,
        system: &mut dyn System,
        b: &[f64],
        x: &mut [f64],
        target: f64,
        most: usize,
    ) -> Result<Outcome> {
        let Some((_, factors)) = &mut self.factors else { return Ok(broke_down()) };
        let (planes, [input, output]) = (self.planes, &mut self.interleaved);
        let nodes = b.len() / planes;
        let mut callback = |action, r: &[f64], z: &mut [f64]| match action {
            Action::Operator => system.apply(r, z),
            _ if planes == 1 => factors.apply(r, z),
            _ => {
                for k in 0..planes {
                    input.chunks_exact_mut(planes).zip(&r[k * nodes..]).for_each(|(node, &r)| node[k] = r);
                }
                factors.apply(input, output)?;
                for k in 0..planes {
                    output.chunks_exact(planes).zip(&mut z[k * nodes..]).for_each(|(node, z)| *z = node[k]);
                }
                Ok(())
            }
        };
        self.krylov.solve(&mut callback, b, x, target, most)
    }
}

fn broke_down() -> Outcome {
    Outcome::broke_down("a singular matrix, or too little memory")
}
