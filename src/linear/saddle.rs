//! Solves a sequence of saddle-point systems, each by the method that is costing least.
//!
//! Costs are counted in iterations and a model of their work, not in seconds, so that a run repeats exactly.

use super::{Direct, Extent, System, Tolerance, direct_prefix, no_convergence};
use crate::Result;
use crate::case::{Solver, SolverKind};
use crate::petsc::{Action, Krylov, Layout, Matrix, Outcome, Petsc};

/// How a field split approximates the Schur complement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Schur {
    /// Without convection.
    Plain,
    /// By the least-squares commutator, for large steps.
    Commutator,
}

/// What a method should cost at best. The unit of work is one nanosecond per node on a typical core.
#[derive(Clone, Copy, Debug, Default)]
pub struct Forecast {
    pub set_up: f64,
    pub per_iteration: f64,
    /// The iterations that gain one digit.
    pub per_digit: f64,
}

impl Forecast {
    fn cost(self, iterations: f64) -> f64 {
        self.set_up + iterations * self.per_iteration
    }
}

/// A system whose unknowns are each rank's velocity components one after another, and then its pressures.
/// The methods are collective, and `forecast` gives the same on all ranks.
pub trait Saddle: System {
    /// Applies one of the four blocks. Field 0 is the velocity.
    fn block(&mut self, row: usize, column: usize, x: &[f64], y: &mut [f64]) -> Result<()>;

    fn forecast(&self, schur: Schur) -> Forecast;

    /// Readies `invert` for the present matrix, and returns the name of the method, or `None` if it broke down.
    fn prepare(&mut self, schur: Schur) -> Result<Option<&'static str>>;

    /// Applies one of the approximate inverses of `Action::Inverse`.
    fn invert(&mut self, field: usize, r: &[f64], z: &mut [f64]) -> Result<()>;

    /// A matrix for `System::assemble`, with the unknowns of a node together.
    fn new_matrix(&self) -> Result<Matrix>;
}

/// How a solve was done.
#[derive(Clone, Copy, Debug)]
pub struct Solved {
    pub iterations: usize,
    pub kind: &'static str,
    pub method: &'static str,
}

/// The two field splits, and `None` for LU.
const METHODS: [Option<Schur>; 3] = [Some(Schur::Plain), Some(Schur::Commutator), None];
const LU: usize = 2;

/// The solver of one run.
pub struct SaddleSolver {
    petsc: Petsc,
    settings: Solver,
    extent: Extent,
    nodes: usize,
    /// `None` if every solve is direct.
    split: Option<Krylov>,
    direct: Option<Direct>,
    /// What each of `METHODS` has lately cost. It fades while a method rests, so that each is tried again in time.
    costs: [f64; 3],
    in_use: usize,
    last: Solved,
    warned: bool,
}

impl SaddleSolver {
    /// A solver for `nodes` owned nodes. Collective.
    pub fn new(petsc: Petsc, settings: &Solver, nodes: usize, extent: Extent) -> Result<Self> {
        let mut settings = settings.clone();
        settings.rtol = petsc.option("ksp_rtol").and_then(|rtol| rtol.parse().ok()).unwrap_or(settings.rtol);
        let layout = Layout::Split([extent.dim * nodes, nodes]);
        let iterative = settings.kind != SolverKind::Direct && !direct_prefix(petsc).is_empty();
        let defaults = [("pc_fieldsplit_schur_fact_type", "full")];
        let mut split = iterative
            .then(|| Krylov::new(petsc, layout, "", &defaults, settings.rtol, settings.max_iterations))
            .transpose()?;
        split.iter_mut().try_for_each(|split| split.allow_bare_start(petsc))?;
        let last = Solved { iterations: 0, kind: if iterative { "fieldsplit" } else { "direct" }, method: "none" };
        Ok(Self {
            petsc,
            settings,
            extent,
            nodes,
            split,
            direct: None,
            costs: [0.0; 3],
            in_use: 0,
            last,
            warned: false,
        })
    }

    /// Solves for the correction x that removes the residual r. Collective.
    pub fn solve(&mut self, system: &mut dyn Saddle, r: &[f64], x: &mut [f64], tolerance: Tolerance) -> Result<Solved> {
        let Some(target) = tolerance.target(self.settings.rtol) else {
            x.fill(0.0);
            return Ok(Solved { iterations: 0, ..self.last });
        };
        let digits = (tolerance.residual / target).log10();
        let forecasts = METHODS.map(|method| match method {
            Some(schur) => system.forecast(schur),
            None => Forecast { set_up: 0.0, per_iteration: self.extent.solve_work(), per_digit: 1.0 },
        });
        let lu_allowed = self.split.is_none() || self.settings.kind == SolverKind::Auto && self.extent.can_factorise();
        let mut open = [self.split.is_some(), self.split.is_some(), lu_allowed];
        let fresh_lu = if lu_allowed { forecasts[LU].cost(self.extent.factor_cost()) } else { f64::INFINITY };
        let (mut spent, mut failure) = (0, None);
        self.costs = self.costs.map(|cost| 0.99 * cost);
        loop {
            // The method in use gets some credit, so that two of equal cost do not take turns.
            let credit = |k: usize| if k == self.in_use { 0.7 } else { 1.0 };
            let expected =
                |k: usize| credit(k) * self.costs[k].max(forecasts[k].cost(1.0 + digits * forecasts[k].per_digit));
            let Some(k) = (0..3).filter(|&k| open[k]).min_by(|&a, &b| expected(a).total_cmp(&expected(b))) else {
                let advice = "try solver.kind = \"direct\", a smaller time.dt or a larger solver.max_iterations";
                return Err(no_convergence("the field split", &failure.unwrap_or_else(broke_down), target, advice));
            };
            self.in_use = k;
            let Some(schur) = METHODS[k] else {
                // An iteration that was only given up as too costly is no news.
                self.announce_fallback(
                    failure.as_ref().filter(|failed| failed.iterations >= self.settings.max_iterations),
                );
                let (iterations, cost) = self.solve_directly(system, r, x, target)?;
                self.costs[LU] += 0.2 * (forecasts[LU].cost(cost) - self.costs[LU]);
                self.last = Solved { iterations: spent + iterations, kind: "direct", method: "lu" };
                return Ok(self.last);
            };
            // An iteration is given up once it has cost as much as a factorisation.
            let most = (fresh_lu / forecasts[k].per_iteration).max(20.0) as usize;
            let (outcome, method) = self.iterate(system, schur, r, x, target, most)?;
            let cost = forecasts[k].cost(outcome.iterations as f64);
            spent += outcome.iterations;
            if outcome.failure.is_none() {
                self.costs[k] += 0.5 * (cost - self.costs[k]);
                self.last = Solved { iterations: spent, kind: "fieldsplit", method };
                return Ok(self.last);
            }
            (self.costs[k], open[k], failure) =
                (8.0 * cost.max(forecasts[k].cost(most.min(200) as f64)), false, Some(outcome));
        }
    }

    fn announce_fallback(&mut self, failure: Option<&Outcome>) {
        if let Some(Outcome { iterations, .. }) = failure.filter(|_| !self.warned) {
            self.petsc.comm.warn(format!(
                "the field split did not converge in {iterations} iterations; falling back to the direct solver"
            ));
            self.warned = true;
        }
    }

    fn iterate(
        &mut self,
        system: &mut dyn Saddle,
        schur: Schur,
        r: &[f64],
        x: &mut [f64],
        target: f64,
        most: usize,
    ) -> Result<(Outcome, &'static str)> {
        let (Some(method), Some(split)) = (system.prepare(schur)?, &mut self.split) else {
            return Ok((broke_down(), "none"));
        };
        let mut callback = |action, x: &[f64], y: &mut [f64]| match action {
            Action::Block(row, column) => system.block(row, column, x, y),
            Action::Inverse(field) => system.invert(field, x, y),
            Action::Operator | Action::Preconditioner => system.apply(x, y),
        };
        Ok((split.solve(&mut callback, r, x, target, most)?, method))
    }

    fn solve_directly(
        &mut self,
        system: &mut dyn Saddle,
        r: &[f64],
        x: &mut [f64],
        target: f64,
    ) -> Result<(usize, f64)> {
        let planes = self.extent.dim + 1;
        let direct = match &mut self.direct {
            Some(direct) => direct,
            empty => empty.insert(Direct::new(
                self.petsc,
                system.new_matrix()?,
                planes * self.nodes,
                planes,
                self.extent,
                &self.settings,
            )?),
        };
        Ok((direct.solve(system, r, x, target)?, direct.cost))
    }
}

fn broke_down() -> Outcome {
    Outcome::broke_down("its preconditioner could not be set up")
}
