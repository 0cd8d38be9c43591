//! Takes a case from its mesh to a simulation that is ready for its first step.

use std::cell::Cell;
use std::path::PathBuf;
use std::time::Instant;

use super::clock::round_off;
use super::initial_from::Source;
use super::simulation::{Simulation, Start, write_summary};
use super::statistics::Statistics;
use super::{Observer, Plan, Runtime, memory};
use crate::case::Case;
use crate::internal::RuntimeInternals;
use crate::monitors::Monitors;
use crate::output::{Existing, Folder, SUMMARY_VERSION, Summary, checkpoint};
use crate::schemes::{self, Restart};
use crate::{Error, Result};

/// Where a run's results go, and when it must be over.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The output folder. Without one, nothing is written.
    pub out: Option<PathBuf>,
    /// What to do with results that are already there.
    pub existing: Existing,
    /// The run stops cleanly before this moment.
    pub deadline: Option<Instant>,
}

/// A case on its mesh, with its output folder. [`Runtime::prepare`] makes one for a program that drives the flow.
///
/// Closures can take the place of the case's data, before the start and between steps. They get a point, with z = 0 in 2D,
/// and run on the rank's threads. All ranks must give the same data. No file records them, so a program that resumes a run
/// gives them again.
pub struct Problem<'a> {
    runtime: &'a Runtime,
    pub(super) case: Case,
    pub(super) plan: Plan,
    folder: Option<Folder>,
    options: Options,
    prepared_at: Instant,
    has_started: Cell<bool>,
}

impl Runtime {
    /// Runs a case. An `Err` means that it did not start. A run that started gives a summary, even if it failed
    /// later: see [`Summary::into_result`].
    pub fn run(&self, case: &super::Case, options: &Options, observer: &mut dyn Observer) -> Result<Summary> {
        self.run_case(&case.0, options, observer)
    }

    /// Builds the mesh of a case and checks the case on it, for a program that takes the steps itself.
    pub fn prepare(&self, case: &super::Case, options: &Options) -> Result<Problem<'_>> {
        let mut problem = Problem::new(self, case.0.clone(), options)?;
        problem.case.couple(problem.plan.mesh.dim);
        Ok(problem)
    }
}

enum Built<'a> {
    Ready(Box<Simulation<'a>>),
    /// The input is valid, but a solve that sets the scheme up has failed.
    Failed(Box<Summary>),
}

impl<'a> Problem<'a> {
    pub(super) fn new(runtime: &'a Runtime, case: Case, options: &Options) -> Result<Self> {
        let (comm, prepared_at) = (runtime.comm, Instant::now());
        memory::reset_peak();
        // Any that are left belong to other runs.
        comm.take_warnings();
        let folder = options.out.as_ref().map(|path| Folder::claim(comm, path, options.existing)).transpose()?;
        let resumed = match &folder {
            Some(folder) if options.existing == Existing::Resume => checkpoint::mesh_of(comm, &folder.checkpoints())?,
            _ => None,
        };
        let plan = Plan::resuming(comm, &case, comm.size(), &|estimate| estimate.admit(comm, &case), resumed)?;
        Ok(Self { runtime, case, plan, folder, options: options.clone(), prepared_at, has_started: Cell::new(false) })
    }

    /// Sets the flow up at its initial state, or at its checkpoint, and starts the result files. A problem starts once.
    pub fn start(&self) -> Result<Simulation<'_>> {
        let summary = match self.build()? {
            Built::Ready(mut simulation) => match simulation.begin(&mut ()) {
                Ok(()) => return Ok(*simulation),
                Err(_) => simulation.finish(),
            },
            Built::Failed(summary) => *summary,
        };
        Err(summary.into_result().err().unwrap_or_else(|| Error::Failed("the simulation did not start".into())))
    }

    fn build(&self) -> Result<Built<'_>> {
        if self.has_started.replace(true) {
            return Err(Error::input(&self.case.origin, "this problem has been started already; prepare another"));
        }
        let Self { case, plan, .. } = self;
        let (comm, folder) = (self.runtime.comm, self.folder.as_ref());
        let mut monitors = Monitors::new(case, &plan.mesh)?;
        let (statistics, restart) = match folder {
            Some(folder) if self.options.existing == Existing::Resume => resume(folder, case, plan)?.unzip(),
            _ => (None, None),
        };
        if let (Some(statistics), Some(restart)) = (&statistics, &restart) {
            monitors.restore(&statistics.monitors, &restart.state.arrays, restart.time)?;
        }
        let _source = if restart.is_none() { Source::read(case, &plan.mesh)? } else { None };
        let mut summary = self.blank_summary();
        let built = schemes::build(self.runtime.petsc, case, &plan.mesh, restart, plan.estimate.scheme.footprint);
        let scheme = match built.map_err(|e| comm.shared(e)) {
            Ok(scheme) => scheme,
            // Such a failure is no reason to delete an earlier run.
            Err(error) if error.exit_status() == 1 && folder.is_none_or(|folder| !folder.held_results) => {
                folder.map(|folder| folder.begin(case, None)).transpose()?;
                summary.fail(&error);
                summary.warnings.extend(comm.take_warnings());
                write_summary(comm, &mut summary, folder);
                return Ok(Built::Failed(Box::new(summary)));
            }
            Err(error) => return Err(error),
        };
        summary.unknowns = scheme.traits().unknowns;
        let (started, deadline) = (self.prepared_at, self.options.deadline);
        let start = Start { case, plan, folder, scheme, monitors, summary, statistics, started, deadline };
        Ok(Built::Ready(Box::new(Simulation::new(start)?)))
    }

    pub(super) fn run(&self, observer: &mut dyn Observer) -> Result<Summary> {
        Ok(match self.build()? {
            Built::Ready(simulation) => simulation.run(observer),
            Built::Failed(summary) => *summary,
        })
    }

    fn blank_summary(&self) -> Summary {
        let (comm, mesh) = (self.runtime.comm, &self.plan.mesh);
        let mut summary = Summary::default();
        summary.format_version = SUMMARY_VERSION;
        summary.version = env!("CARGO_PKG_VERSION").into();
        summary.scheme = self.case.scheme.name().into();
        summary.ranks = comm.size();
        summary.threads = comm.broadcast(0, vec![self.runtime.threads()])[0];
        summary.dimension = mesh.dim;
        summary.cells = mesh.total_cells;
        summary.unknowns = self.plan.estimate.scheme.unknowns as u64;
        summary.h = mesh.h;
        summary.driven = self.case.is_driven();
        summary.warnings = [&self.runtime.warnings[..], &self.case.warnings].concat();
        summary
    }
}

/// Reads the checkpoint to go on from, if one was written. Collective.
fn resume(folder: &Folder, case: &Case, plan: &Plan) -> Result<Option<(Statistics, Restart)>> {
    let Some(mut loaded) = checkpoint::newest::<Statistics>(&folder.checkpoints(), case, &plan.mesh)? else {
        return Ok(None);
    };
    if loaded.is_of_other_flow {
        // A steady solve that had converged has not converged to this flow.
        loaded.progress.change = None;
        loaded.progress.is_of_other_flow = true;
    }
    let (clock, origin) = (loaded.progress.clock, loaded.path.display().to_string());
    match plan.schedule.end() {
        Some(end) if clock.time > end + round_off(end, clock.wanted) => {
            Err(Error::input(origin, format!("the run is already at t = {:?}, past time.end = {end:?}", clock.time)))
        }
        _ => Ok(Some((loaded.progress, Restart { step: clock.step, time: clock.time, state: loaded.state, origin }))),
    }
}
