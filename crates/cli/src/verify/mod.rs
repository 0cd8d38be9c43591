//! Computes published results afresh, and holds them against the published figures.

mod afc;
mod benchmarks;
mod findings;
mod hybrid;
mod scalars;
mod textbook;
mod vorticity;

use findings::{Bound, Findings, Origin};

use crate::case::Case;
use crate::case::text::suggestion;
use crate::output::Summary;
use crate::run::internal::{ProgressInternals, RuntimeInternals};
use crate::run::{Observer, Options, Progress, Runtime};
use crate::{Error, Result};

/// One table or experiment.
pub struct Check {
    /// It starts with the name of its family.
    pub name: &'static str,
    pub title: &'static str,
    /// Whose figures the references are, and what can be checked of them.
    pub source: &'static str,
    work: fn(&mut Bench) -> Result<()>,
}

/// The checks with the given names or in the given families, or all.
pub fn select(names: &[String]) -> Result<Vec<&'static Check>> {
    let all = || {
        [afc::CHECKS, hybrid::CHECKS, vorticity::CHECKS, benchmarks::CHECKS, scalars::CHECKS, textbook::CHECKS]
            .into_iter()
            .flatten()
    };
    let answers_to =
        |check: &Check, name: &str| format!("{}-", check.name).starts_with(&format!("{}-", name.to_lowercase()));
    if let Some(name) = names.iter().find(|name| !all().any(|check| answers_to(check, name))) {
        let known: Vec<&str> = all().map(|check| check.name).collect();
        let hint = suggestion(name, known.iter().copied());
        return Err(Error::input(name, format!("no such check{hint}; the checks are {}", known.join(", "))));
    }
    Ok(all().filter(|check| names.is_empty() || names.iter().any(|name| answers_to(check, name))).collect())
}

impl Check {
    /// A run that fails is a miss, and only bad input is an error. Collective.
    pub fn run(&self, runtime: &Runtime, full: bool, sets: &[String]) -> Result<Findings> {
        let mut bench = Bench { runtime, full, sets, findings: Findings::default() };
        match (self.work)(&mut bench) {
            Err(error) if error.exit_status() == 2 => return Err(error),
            Err(error) => bench.findings.failure = Some(error.to_string()),
            Ok(()) => {}
        }
        Ok(bench.findings)
    }
}

/// What a check keeps of each step.
#[derive(Default)]
struct Trace {
    times: Vec<f64>,
    energies: Vec<f64>,
    /// A history column of the scheme's own, and its values.
    column: &'static str,
    values: Vec<f64>,
    /// The run stops at this multiple of its initial energy.
    ceiling: Option<f64>,
}

impl Observer for Trace {
    fn step(&mut self, progress: &mut Progress) -> Result<()> {
        let column = progress.scheme().measures().extra.iter().find(|(name, _)| *name == self.column);
        self.values.push(column.map_or(f64::NAN, |&(_, value)| value));
        self.times.push(progress.time);
        self.energies.push(progress.energy);
        Ok(())
    }

    fn wants_stop(&mut self) -> bool {
        matches!((self.ceiling, &self.energies[..]), (Some(ceiling), [first, .., last]) if *last > ceiling * first)
    }
}

/// Runs the cases of one check, which write no files, and collects its findings.
struct Bench<'a> {
    runtime: &'a Runtime,
    full: bool,
    /// The user's, which come last.
    sets: &'a [String],
    findings: Findings,
}

impl Bench<'_> {
    /// The options `sets`, which are separated by spaces, and then the user's.
    fn options(&self, sets: &str) -> Vec<String> {
        sets.split_whitespace().map(String::from).chain(self.sets.iter().cloned()).collect()
    }

    fn run_case(&self, case: Result<Case>, sets: &str, observer: &mut dyn Observer) -> Result<Summary> {
        let case = self.runtime.comm().agree(case)?;
        let summary = self.runtime.run_case(&case, &Options::default(), observer)?;
        summary.into_result().map_err(|error| Error::Failed(format!("{} with {sets}: {error}", case.origin)))
    }

    /// Runs a built-in case.
    fn follow(&self, case: &str, sets: &str, observer: &mut dyn Observer) -> Result<Summary> {
        self.run_case(keelflow_cases::load_builtin(case, &self.options(sets)), sets, observer)
    }

    fn run(&self, case: &str, sets: &str) -> Result<Summary> {
        self.follow(case, sets, &mut ())
    }

    /// The first `quick` items, or at the full level all.
    fn level<'b, T>(&self, items: &'b [T], quick: usize) -> &'b [T] {
        if self.full { items } else { &items[..quick] }
    }

    /// Says where the references of the next figures come from. Until then they count as published.
    fn against(&mut self, origin: Origin) -> &mut Self {
        self.findings.origin = origin;
        self
    }

    /// Adds a figure. One that is missing is a miss.
    fn expect(
        &mut self,
        what: impl Into<String>,
        computed: impl Into<Option<f64>>,
        reference: impl Into<Option<f64>>,
        bound: Bound,
    ) {
        self.findings.add(what.into(), computed.into().unwrap_or(f64::NAN), reference.into(), bound);
    }

    /// Adds the errors of velocity and pressure.
    fn expect_errors(&mut self, what: &str, summary: &Summary, [velocity, pressure]: [f64; 2], bound: Bound) {
        self.expect(format!("{what}: velocity error"), summary.error.velocity, velocity, bound);
        self.expect(format!("{what}: pressure error"), summary.error.pressure, pressure, bound);
    }
}
