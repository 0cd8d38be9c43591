//! Solves a sequence of systems, each by the method that is costing least, and falls back on the next if that fails.
//!
//! Costs are counted in iterations and a model of their work, not in seconds, so that a run repeats exactly.

use super::direct::Direct;
use super::factors::{Grade, direct_prefix, options_allow_single, users_preconditioner};
use super::{Extent, System, Tolerance, no_convergence};
use crate::case::{Solver, SolverKind};
use crate::parallel::{format_bytes, job_limit};
use crate::petsc::{Matrix, Outcome, Petsc};
use crate::simd::vectors::update;
use crate::{Result, mumps};

/// The name of the one method that is no field split.
pub const COUPLED: &str = "coupled-multigrid";
/// Of one system, with LU.
const MOST_METHODS: usize = 8;
/// The method in use counts at this share of its cost, so that two of equal cost do not take turns.
const CREDIT: f64 = 0.7;
/// What is left of a method's known cost after each solve, so that one which rests is tried again in time.
const FADING: f64 = 0.99;
/// A failure counts as this many times the work that it wasted.
const FAILURE_PENALTY: f64 = 8.0;
/// No iteration is given up as too costly before this many steps.
const LEAST_TRIAL: f64 = 20.0;
/// The share of its residual that a rough solve may leave.
const ROUGH_SOLVE: f64 = 0.1;
/// Up to this many unknowns, a looser tolerance would save nothing worth having.
const CHEAP_SYSTEM: f64 = 30_000.0;
/// The share that an iterative method leaves, if an outer iteration corrects it.
const LOOSE_SOLVE: f64 = 0.02;
/// The most iterations of a solve that goes on beyond the default limit.
const LONGEST_SOLVE: usize = 2000;
/// A method that would raise a run's memory beyond the prediction counts at this many times its cost.
const RELUCTANCE: f64 = 5.0;
/// Until its first use, the predicted method counts at this share of its cost, if it factorises.
const EAGERNESS: f64 = 0.5;
/// Factors of this size hardly show beside what a process takes anyway.
const NEGLIGIBLE_BYTES: f64 = 2e7;

/// How much memory a method takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Footprint {
    #[default]
    Iteration,
    /// The factors of a block of a field split.
    BlockFactors,
    Lu,
}

/// What a method should cost at best, in a unit of work that all methods of one system share.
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

/// What a solve took.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// Krylov iterations.
    pub iterations: usize,
    /// `fieldsplit`, `coupled`, `direct`, or `custom` for the user's own preconditioner of the whole matrix.
    pub kind: &'static str,
    /// The preconditioner, in a word or two.
    pub method: &'static str,
}

/// A solve for the correction that removes a residual, from a correction of zero.
pub struct Task<'a> {
    pub residual: &'a [f64],
    pub correction: &'a mut [f64],
    /// The norm of the residual to reach, and the most iterations to spend.
    pub target: f64,
    pub most: usize,
}

/// A system with iterative methods of its own. The forecasts are the same on all ranks, and the rest is collective.
pub trait Preconditioned: System {
    type Method: Copy + 'static;
    /// From the cheapest to the most robust. Sparse LU follows them.
    const METHODS: &'static [Self::Method];

    /// `None` if the method is of no use for the present matrix.
    fn forecast(&self, method: Self::Method) -> Option<Forecast>;

    /// An iteration is one solve with the factors.
    fn forecast_lu(&self, extent: Extent) -> Forecast;

    /// For the present matrix.
    fn footprint(&self, _method: Self::Method) -> Footprint {
        Footprint::Iteration
    }

    /// Whether the method is worth trying only where LU is not to be had.
    fn is_hopeless(&self, _method: Self::Method) -> bool {
        false
    }

    /// Returns how it ended, and the name of what ran.
    fn iterate(&mut self, method: Self::Method, task: Task) -> Result<(Outcome, &'static str)>;

    /// Frees what the iterative methods can make again, to make room for LU.
    fn release(&mut self) {}

    /// A matrix for `System::assemble`.
    fn new_matrix(&mut self) -> Result<Matrix>;
}

fn title(method: &str) -> &'static str {
    if method == COUPLED { "the coupled multigrid" } else { "the field split" }
}

/// The solver of one run.
pub struct Strategy {
    petsc: Petsc,
    settings: Solver,
    extent: Extent,
    /// The bytes that the job may use.
    memory: f64,
    /// The vectors hold this many fields one after another, and the matrix interleaves them.
    planes: usize,
    may_couple: bool,
    /// Whether LU may be in single precision.
    offers_single: bool,
    /// The type of the preconditioner that the user has put in the place of LU.
    custom: Option<&'static str>,
    direct: Option<Direct>,
    /// What each method has lately cost, with LU last.
    costs: [f64; MOST_METHODS],
    /// The memory that was predicted, if any, and the most that a method has taken.
    expected: Option<Footprint>,
    reached: Footprint,
    in_use: usize,
    last: Effort,
    has_warned: bool,
}

impl Strategy {
    /// Collective.
    pub fn new(petsc: Petsc, settings: &Solver, extent: Extent, planes: usize) -> Self {
        let mut settings = settings.clone();
        if let Some(rtol) = petsc.option("ksp_rtol").and_then(|rtol| rtol.parse().ok()) {
            (settings.rtol, settings.is_rtol_auto) = (rtol, false);
        }
        settings.is_limit_auto &= petsc.option("ksp_max_it").is_none();
        if direct_prefix(petsc).is_empty() {
            settings.kind = SolverKind::Direct;
        }
        let kind = if settings.kind == SolverKind::Direct { "direct" } else { "fieldsplit" };
        Self {
            petsc,
            may_couple: settings.kind == SolverKind::Auto
                && extent.suits_coupling()
                && !petsc.has_options_under("fieldsplit_"),
            offers_single: settings.kind != SolverKind::Direct
                && mumps::version().is_some()
                && options_allow_single(petsc),
            settings,
            extent,
            memory: job_limit(petsc.comm),
            planes,
            custom: users_preconditioner(petsc).map(|name| &*name.leak()),
            direct: None,
            costs: [0.0; MOST_METHODS],
            expected: None,
            reached: Footprint::Iteration,
            in_use: 0,
            last: Effort { iterations: 0, kind, method: "none" },
            has_warned: false,
        }
    }

    /// Keeps LU to double precision, if that fits the memory. New factors then solve to round-off whatever the target.
    pub fn prefer_double(&mut self) {
        self.offers_single &= !self.extent.lu_fits(false, self.memory);
    }

    /// Holds the run to the memory that was predicted for it, unless another method is far cheaper. So a prediction does not
    /// hang on which of two methods of like cost wins, nor on the first steps, which are the hardest.
    pub fn expect(&mut self, footprint: Footprint) {
        self.expected = Some(footprint).filter(|_| self.extent.lu_bytes(false) > NEGLIGIBLE_BYTES);
    }

    /// What the cost of a method counts for.
    fn bias(&self, footprint: Footprint) -> f64 {
        match self.expected {
            Some(expected) if footprint > self.reached && footprint == expected => EAGERNESS,
            Some(expected) if footprint > self.reached.max(expected) => RELUCTANCE,
            _ => 1.0,
        }
    }

    /// Whether the system's own methods may run.
    pub fn may_iterate(&self) -> bool {
        self.settings.kind != SolverKind::Direct
    }

    /// Whether LU may run. Unless the user asks for it, it must fit the job's memory.
    pub fn may_factorise(&self) -> bool {
        !self.may_iterate()
            || self.settings.kind == SolverKind::Auto && self.extent.lu_fits(self.offers_single, self.memory)
    }

    /// Whether the coupled multigrid may run. Who sets options of the field split wants that.
    pub fn may_couple(&self) -> bool {
        self.may_couple
    }

    /// Solves for the `correction` that removes the `residual`. Collective.
    pub fn solve<S: Preconditioned>(
        &mut self,
        system: &mut S,
        residual: &[f64],
        correction: &mut [f64],
        tolerance: Tolerance,
    ) -> Result<Effort> {
        let may_relax = self.settings.is_rtol_auto && self.may_iterate() && self.extent.unknowns > CHEAP_SYSTEM;
        let rtol = self.settings.rtol.max(if may_relax { tolerance.sufficient } else { 0.0 });
        let Some(mut target) = tolerance.target(rtol) else {
            correction.fill(0.0);
            return Ok(Effort { iterations: 0, ..self.last });
        };
        if !self.may_iterate() && self.custom.is_none() && !system.assembles_exactly() {
            // Who asks for a direct solve expects more than the tolerance.
            target = target.min((1e-4 * target).max(1e-12 * tolerance.residual));
        }
        let lu = self.may_factorise().then(|| system.forecast_lu(self.extent));
        const { assert!(S::METHODS.len() < MOST_METHODS) };
        let mut forecasts: [_; MOST_METHODS] = std::array::from_fn(|index| match S::METHODS.get(index) {
            Some(&method) => {
                system.forecast(method).filter(|_| self.may_iterate() && (lu.is_none() || !system.is_hopeless(method)))
            }
            None => lu.filter(|_| index == S::METHODS.len()),
        });
        let footprints: [_; MOST_METHODS] = std::array::from_fn(|index| {
            S::METHODS.get(index).map_or(Footprint::Lu, |&method| system.footprint(method))
        });
        self.costs.iter_mut().for_each(|cost| *cost *= FADING);

        let (mut spent, mut failure) = (0, None);
        // The last solves of an outer iteration need hardly a digit. Any method would look cheap for those, and be tried.
        let reduction = if tolerance.slack > 0.0 { 1.0 / tolerance.slack } else { 1.0 };
        let digits = (tolerance.residual / target).max(reduction).log10();
        while let Some((index, forecast)) = self.cheapest(&forecasts, &footprints, digits) {
            (self.in_use, self.reached) = (index, self.reached.max(footprints[index]));
            let Some(&method) = S::METHODS.get(index) else {
                self.announce_fallback(failure.as_ref());
                let courant = tolerance.courant.unwrap_or(0.0);
                if !self.extent.suits_single(courant) {
                    self.prefer_double();
                }
                // Nothing follows the user's own preconditioner, and an outer iteration can go on from a rough solve.
                let is_corrected = self.custom.is_some() && tolerance.slack > 0.0;
                let tolerable = if is_corrected { ROUGH_SOLVE * tolerance.residual } else { 0.0 };
                let effort = self.factorise(
                    system,
                    forecast,
                    Task { residual, correction, target, most: usize::MAX },
                    tolerable,
                    courant,
                )?;
                self.last = Effort { iterations: spent + effort.iterations, ..effort };
                return Ok(self.last);
            };
            // An iteration is given up once it has cost as much as a factorisation.
            let fresh_lu = lu.map_or(f64::INFINITY, |lu| lu.cost(self.extent.factor_cost()));
            let most =
                ((fresh_lu / forecast.per_iteration).max(LEAST_TRIAL) * self.bias(Footprint::Lu).max(1.0)) as usize;
            // Where an outer iteration follows, more of its steps are cheaper than more digits in each.
            let target = if tolerance.slack > 0.0 { target.max(LOOSE_SOLVE * tolerance.residual) } else { target };
            let task = Task { residual, correction, target, most };
            let (outcome, method) = self.iterate(system, method, task, tolerance.residual)?;
            let cost = forecast.cost(outcome.iterations as f64);
            spent += outcome.iterations;
            if outcome.failure.is_none() {
                self.costs[index] += 0.5 * (cost - self.costs[index]);
                let kind = if method == COUPLED { "coupled" } else { "fieldsplit" };
                self.last = Effort { iterations: spent, kind, method };
                return Ok(self.last);
            }
            self.costs[index] = FAILURE_PENALTY * cost.max(forecast.cost(most.min(200) as f64));
            (forecasts[index], failure) = (None, Some((outcome, method)));
        }
        let (outcome, method) = failure.unwrap_or((Outcome::without_preconditioner(), "none"));
        Err(no_convergence(title(method), &outcome, target, &self.advice(tolerance.courant.is_some())))
    }

    /// Runs a method from a residual of the norm `first`. Where it reaches the default limit at a rate that will meet the
    /// target within the task's budget, it goes on.
    fn iterate<S: Preconditioned>(
        &self,
        system: &mut S,
        method: S::Method,
        Task { residual, correction, target, most }: Task,
        first: f64,
    ) -> Result<(Outcome, &'static str)> {
        let (mut outcome, name) = system.iterate(method, Task { residual, correction, target, most })?;
        let (limit, most) = (self.settings.max_iterations, most.min(LONGEST_SOLVE));
        let (mut before, mut round) = (first, outcome.iterations);
        while self.settings.is_limit_auto && outcome.failure.is_some() && round == limit {
            let rounds_left = most.saturating_sub(outcome.iterations) as f64 / limit as f64;
            let is_promising = outcome.residual * (outcome.residual / before).powf(rounds_left) < target;
            if !is_promising || rounds_left == 0.0 {
                break;
            }
            let (mut left, mut more) = (vec![0.0; residual.len()], vec![0.0; residual.len()]);
            system.apply(correction, &mut left)?;
            update(&mut left, [residual], |product, [residual]| residual - product);
            let task = Task { residual: &left, correction: &mut more, target, most: most - outcome.iterations };
            let (next, _) = system.iterate(method, task)?;
            (before, round) = (outcome.residual, next.iterations);
            update(correction, [&more], |correction, [more]| correction + more);
            outcome = Outcome { iterations: outcome.iterations + next.iterations, ..next };
        }
        Ok((outcome, name))
    }

    /// What to do when all methods have failed.
    fn advice(&self, has_step: bool) -> String {
        let step = if has_step { "a smaller time.dt or " } else { "" };
        if self.settings.kind != SolverKind::Auto {
            return format!("try solver.kind = \"auto\" or \"direct\", or {step}a larger solver.max_iterations");
        }
        let needed = format_bytes(self.extent.lu_bytes(self.offers_single));
        let limit = format_bytes(self.memory);
        format!(
            "try {step}a larger solver.max_iterations, or more nodes: sparse LU needs about {needed}, and the job has {limit} in all"
        )
    }

    fn cheapest(
        &self,
        forecasts: &[Option<Forecast>],
        footprints: &[Footprint],
        digits: f64,
    ) -> Option<(usize, Forecast)> {
        let expected = |&(index, forecast): &(usize, Forecast)| {
            let credit = if index == self.in_use { CREDIT } else { 1.0 };
            credit
                * self.bias(footprints[index])
                * self.costs[index].max(forecast.cost(1.0 + digits * forecast.per_digit))
        };
        let offered = forecasts.iter().enumerate().filter_map(|(index, forecast)| Some((index, (*forecast)?)));
        offered.min_by(|a, b| expected(a).total_cmp(&expected(b)))
    }

    /// An iteration that was only given up as too costly is no news.
    fn announce_fallback(&mut self, failure: Option<&(Outcome, &str)>) {
        if let Some((Outcome { iterations, failure: Some(cause), .. }, method)) = failure
            && (*iterations == 0 || *iterations >= self.settings.max_iterations)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            self.petsc.comm.warn(format!(
                "{} did not converge in {iterations} iterations ({cause}); falling back to the direct solver",
                title(method)
            ));
        }
    }

    /// The first and the last grade of factors to try.
    fn grades(&self, courant: f64) -> [Grade; 2] {
        if !self.offers_single {
            return [Grade::Double, Grade::Pivoting];
        }
        [
            if self.extent.suits_low_rank(courant) { Grade::LowRank } else { Grade::Single },
            if self.extent.lu_fits(false, self.memory) { Grade::Pivoting } else { Grade::Single },
        ]
    }

    fn factorise(
        &mut self,
        system: &mut impl Preconditioned,
        forecast: Forecast,
        task: Task,
        tolerable: f64,
        courant: f64,
    ) -> Result<Effort> {
        let direct = match &mut self.direct {
            Some(direct) => direct,
            None => {
                system.release();
                let (matrix, length) = (system.new_matrix()?, task.residual.len());
                let grades = self.grades(courant);
                let layout = [length, self.planes];
                self.direct.insert(Direct::new(self.petsc, matrix, layout, self.extent, grades, &self.settings)?)
            }
        };
        let iterations = direct.solve(system, task.residual, task.correction, task.target, tolerable)?;
        self.costs[self.in_use] += 0.2 * (forecast.cost(direct.cost) - self.costs[self.in_use]);
        let kind = if self.custom.is_some() { "custom" } else { "direct" };
        Ok(Effort { iterations, kind, method: self.custom.unwrap_or("lu") })
    }
}
