//! Starts MPI and PETSc, and takes a case from its mesh to its summary.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::clock::round_off;
use super::simulation::{Simulation, Start};
use super::tally::Tally;
use super::{Observer, Plan, memory};
use crate::case::Case;
use crate::monitors::Monitors;
use crate::output::{Existing, Folder, Memory, SUMMARY_VERSION, Summary, checkpoint};
use crate::parallel::{Comm, start_threads};
use crate::petsc::Petsc;
use crate::schemes::{self, Restart};
use crate::{Error, Result};

/// How long a rank with an error waits for the others, before it takes the error to be its own alone.
const PATIENCE: Duration = Duration::from_secs(5);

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

/// MPI, PETSc and the threads. A process starts it once, and may then run any number of cases.
///
/// All ranks must make the same calls. They then get the same result, and a panic on one ends them all.
#[derive(Debug)]
pub struct Runtime {
    pub(crate) comm: Comm,
    petsc: Petsc,
    threads: usize,
    /// Those of the start, which concern every run.
    warnings: Vec<String>,
}

/// Returns an error that all ranks have met. One that this rank has met alone ends the job, since the others wait
/// in a collective call that it will never make.
pub fn shared(comm: Comm, error: Error) -> Error {
    if !comm.all_arrive(PATIENCE) {
        use std::io::Write;
        let _ = writeln!(std::io::stderr(), "error on rank {}: {error}", comm.rank());
        comm.abort(error.exit_status());
    }
    error
}

/// Adds the peak memory to a summary, and writes it. Collective.
pub(super) fn publish(comm: Comm, summary: &mut Summary, folder: Option<&Folder>) {
    let peak = [memory::peak_megabytes()];
    summary.memory = Memory { peak_rank_mb: comm.max(peak)[0], peak_total_mb: comm.sum(peak)[0] };
    if let Some(Err(error)) = folder.map(|folder| folder.write_summary(summary)) {
        summary.fail(&error);
    }
}

impl Runtime {
    /// Starts everything. Call it before the program starts any thread, since it sets environment variables.
    ///
    /// `threads` is per rank, by default its share of the cores. `petsc_options` are words as on a command line.
    pub fn start(threads: Option<usize>, petsc_options: &[String]) -> Result<Self> {
        crate::hdf5::prepare_environment();
        Self::on(Comm::start()?, threads, petsc_options)
    }

    /// Starts the rest where MPI already runs.
    pub(crate) fn on(comm: Comm, threads: Option<usize>, petsc_options: &[String]) -> Result<Self> {
        let (petsc, threads) = (Petsc::start(comm, petsc_options)?, start_threads(comm, threads));
        Ok(Self { comm, petsc, threads, warnings: comm.take_warnings() })
    }

    /// This process's rank, from 0.
    pub fn rank(&self) -> usize {
        self.comm.rank()
    }

    /// The number of ranks.
    pub fn ranks(&self) -> usize {
        self.comm.size()
    }

    /// The threads of this rank.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// The sums of `values` over all ranks.
    pub fn sum<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.comm.sum(values)
    }

    /// The largest of each of `values` over all ranks.
    pub fn max<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.comm.max(values)
    }

    pub(crate) fn warn_of_unused_options(&self) {
        let unused = self.petsc.unused_options();
        if !unused.is_empty() {
            self.comm.warn(format!("PETSc did not use these options, which may be misspelt: {}", unused.join(" ")));
        }
    }

    pub(crate) fn finish_petsc(self) -> Result<()> {
        self.petsc.finish()
    }

    /// Ends PETSc and MPI.
    pub fn finish(self) -> Result<()> {
        let (comm, result) = (self.comm, self.finish_petsc());
        comm.finish();
        result
    }

    /// Runs a case. An `Err` means that it did not start. A run that started gives a summary, even if it failed
    /// later: see [`Summary::into_result`].
    pub fn run(&self, case: &Case, options: &Options, observer: &mut dyn Observer) -> Result<Summary> {
        let (comm, started) = (self.comm, Instant::now());
        memory::reset_peak();
        // Any that are left belong to other runs.
        comm.take_warnings();
        let folder = options.out.as_ref().map(|path| Folder::claim(comm, path, options.existing)).transpose()?;
        let resumed = match &folder {
            Some(folder) if options.existing == Existing::Resume => checkpoint::mesh_of(comm, &folder.checkpoints())?,
            _ => None,
        };
        let plan = Plan::resuming(comm, case, comm.size(), &|estimate| estimate.admit(comm, case), resumed)?;
        let (folder, mesh) = (folder.as_ref(), &plan.mesh);
        let monitors = Monitors::new(case, mesh)?;
        let (tally, restart) = match folder {
            Some(folder) if options.existing == Existing::Resume => resume(folder, case, &plan)?.unzip(),
            _ => (None, None),
        };
        let mut summary = Summary {
            format_version: SUMMARY_VERSION,
            version: env!("CARGO_PKG_VERSION").into(),
            scheme: case.scheme.name().into(),
            ranks: comm.size(),
            threads: comm.broadcast(0, vec![self.threads])[0],
            dimension: mesh.dim,
            cells: mesh.total_cells,
            unknowns: plan.estimate.needs.unknowns as u64,
            h: mesh.h,
            warnings: [&self.warnings[..], &case.warnings].concat(),
            ..Summary::default()
        };
        let mut scheme = match schemes::build(self.petsc, case, mesh, restart).map_err(|error| shared(comm, error)) {
            Ok(scheme) => scheme,
            // Valid input whose first solve fails is a failed run, but no reason to delete an earlier one.
            Err(error) if error.exit_status() == 1 && folder.is_none_or(|folder| !folder.held_results) => {
                folder.map(|folder| folder.begin(case, None)).transpose()?;
                summary.fail(&error);
                summary.warnings.extend(comm.take_warnings());
                publish(comm, &mut summary, folder);
                return Ok(summary);
            }
            Err(error) => return Err(error),
        };
        summary.unknowns = scheme.traits().unknowns;
        let start = Start { case, plan: &plan, monitors, tally, started, deadline: options.deadline };
        Ok(Simulation::new(start, scheme.as_mut(), observer)?.run(summary, folder))
    }
}

/// Reads the checkpoint to go on from, if one was written. Collective.
fn resume(folder: &Folder, case: &Case, plan: &Plan) -> Result<Option<(Tally, Restart)>> {
    let Some(loaded) = checkpoint::newest::<Tally>(&folder.checkpoints(), case, &plan.mesh)? else { return Ok(None) };
    let (clock, origin) = (loaded.progress.clock, loaded.path.display().to_string());
    match plan.schedule.end() {
        Some(end) if clock.time > end + round_off(end, clock.wanted) => {
            Err(Error::input(origin, format!("the run is already at t = {:?}, past time.end = {end:?}", clock.time)))
        }
        _ => Ok(Some((loaded.progress, Restart { time: clock.time, state: loaded.state, origin }))),
    }
}
