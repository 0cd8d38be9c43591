//! The loop over time steps or steady iterations.

mod ending;

use std::time::Instant;

pub use ending::write_summary;

use super::adaptive::Adaptive;
use super::clock::Clock;
use super::journal::Journal;
use super::patience::Patience;
use super::statistics::{Statistics, Stopwatch};
use super::{Observer, Plan, Progress, Schedule};
use crate::case::Case;
use crate::mesh::Mesh;
use crate::monitors::{Flow, Monitors, Row};
use crate::output::{Folder, Stop, Summary};
use crate::parallel::interrupt::watched;
use crate::physics::{ProblemData, Step};
use crate::schemes::{Effort, Measures, Scheme};
use crate::{Error, Result};

/// What any rank may raise in the loop's one reduction per step, ahead of the monitors' sums.
#[derive(Clone, Copy)]
enum Flag {
    Fault,
    Checkpoint,
    StopFile,
    Signal,
    Walltime,
}

/// A steady solve has stalled if its change has not halved in this many iterations.
const STALLED: u64 = 20;
const FLAGS: usize = Flag::Walltime as usize + 1;

/// A flow that its caller steps, from [`Problem::start`](crate::Problem::start). All ranks make the same calls.
pub struct Simulation<'a> {
    pub(super) case: &'a Case,
    pub(super) mesh: &'a Mesh,
    folder: Option<&'a Folder>,
    /// It holds the error or the reason to stop, once there is one.
    summary: Summary,
    schedule: Schedule,
    pub(super) scheme: Box<dyn Scheme + 'a>,
    monitors: Monitors<'a>,
    adaptive: Option<Adaptive<'a>>,
    journal: Option<Journal<'a>>,
    deadline: Option<Instant>,
    statistics: Statistics,
    stopwatch: Stopwatch,
    /// An error of this rank alone, which the next reduction makes known.
    fault: Option<Error>,
    /// Whether the scheme holds the state that `statistics` describes, and so is worth saving.
    is_sound: bool,
    is_resumed: bool,
    /// The step that this job started from.
    first_step: u64,
    /// The change of a steady solve when it last halved, and that iteration.
    least_change: (f64, u64),
    /// The flags and the monitors' sums: this rank's shares, and their sums.
    shares: Vec<f64>,
    sums: Vec<f64>,
    row: Row,
}

/// What a job starts from.
pub struct Start<'a> {
    pub case: &'a Case,
    pub plan: &'a Plan,
    pub folder: Option<&'a Folder>,
    pub scheme: Box<dyn Scheme + 'a>,
    pub monitors: Monitors<'a>,
    pub summary: Summary,
    /// The statistics in the checkpoint that the job resumes from, if it does.
    pub statistics: Option<Statistics>,
    pub started: Instant,
    pub deadline: Option<Instant>,
}

fn is_finite(measures: &Measures) -> bool {
    measures.energy.is_finite() && measures.max_speed.is_finite()
}

/// Takes a step in its parts. Their budgets add up, and the last one's rate of change stands for all.
fn take_step(scheme: &mut dyn Scheme, step: Step, last_dt: f64) -> Result<Effort> {
    let mut parts = step.parts(last_dt);
    let mut effort = scheme.advance(parts.next().unwrap_or(step))?;
    for part in parts {
        let earlier = scheme.measures().extra.clone();
        // A stop between two parts would leave a state that no clock has.
        let more =
            watched(&mut |_| false, || scheme.advance(part)).inspect_err(|_| scheme.measures_mut().is_torn = true)?;
        effort = Effort { iterations: effort.iterations + more.iterations, ..more };
        scheme.measures_mut().change_square *= (step.dt / part.dt).powi(2);
        let columns = scheme.measures_mut().extra.iter_mut().zip(earlier);
        columns.filter(|((name, _), _)| name.starts_with("budget.")).for_each(|((_, sum), (_, term))| *sum += term);
    }
    Ok(effort)
}

fn flow_of<'s>(scheme: &'s mut dyn Scheme, statistics: &Statistics, is_start: bool) -> Flow<'s> {
    let Statistics { clock: Clock { step, time, dt, .. }, iterations, change, .. } = *statistics;
    Flow { scheme, step, time, dt, iterations, iteration_change: change, is_start }
}

impl<'a> Simulation<'a> {
    /// Collective.
    pub(super) fn new(start: Start<'a>) -> Result<Self> {
        let Start { case, plan, folder, scheme, monitors, mut summary, statistics, started, deadline } = start;
        let (mesh, schedule, is_resumed) = (&plan.mesh, plan.schedule, statistics.is_some());
        if !is_finite(scheme.measures()) {
            return Err(Error::input(format!("{}: flow.initial", case.origin), "the initial energy overflows"));
        }
        let mut statistics = statistics.unwrap_or_else(|| Statistics::new(scheme.measures()));
        statistics.add_warnings(std::mem::take(&mut summary.warnings));
        let adaptive = match schedule {
            Schedule::Adaptive { cfl, max_dt, end } => {
                Some(Adaptive::new(ProblemData::new(case, mesh)?, mesh, scheme.traits().order, [cfl, max_dt, end]))
            }
            _ => None,
        };
        let stopwatch = Stopwatch::new(started, &statistics);
        let mut simulation = Self {
            case,
            mesh,
            schedule,
            scheme,
            monitors,
            folder,
            summary,
            adaptive,
            journal: None,
            deadline,
            first_step: statistics.clock.step,
            least_change: (f64::INFINITY, statistics.clock.step),
            statistics,
            stopwatch,
            fault: None,
            is_resumed,
            is_sound: true,
            shares: Vec::new(),
            sums: Vec::new(),
            row: Row::default(),
        };
        // A slip in a monitor shows here, and must cost no earlier results.
        simulation.measure(&mut (), true).map_err(|error| mesh.comm.shared(error))?;
        Ok(simulation)
    }

    /// Whether another step is due. It is not once the flow has reached its end time or its steady state, a step has
    /// failed, or the deadline or a `STOP` file has asked for a stop.
    pub fn is_running(&self) -> bool {
        self.summary.failure.is_none() && self.summary.stopped_by.is_none() && !self.is_finished()
    }

    /// Takes one time step or steady iteration, and writes what is due. After an error, [`Self::finish`] still saves
    /// the last good state.
    pub fn step(&mut self) -> Result<()> {
        if !self.is_running() {
            return Err(Error::input(&self.case.origin, "the simulation has ended, and takes no more steps"));
        }
        self.advance(&mut ()).map_err(|error| self.fail(error))
    }

    /// The time, the energy and the fields of the present state.
    pub fn progress(&mut self) -> Progress<'_> {
        let Statistics { clock: Clock { step, time, dt, .. }, energy, max_speed, iterations, change, .. } =
            self.statistics;
        let (end, mesh, scheme) = (self.schedule.end(), self.mesh, &mut *self.scheme);
        Progress { step, time, end, dt, energy, max_speed, iterations, change, mesh, scheme }
    }

    /// Writes the last checkpoint and the summary. A simulation that is still running counts as stopped.
    pub fn finish(mut self) -> Summary {
        self.end(&mut ());
        self.summary
    }

    /// Steps until the run is finished or must stop. A job takes at least one step, unless that is a long one.
    pub(super) fn run(mut self, observer: &mut dyn Observer) -> Summary {
        let mut result = self.begin(observer);
        while result.is_ok() && self.is_running() {
            result = self.advance(observer).map_err(|error| self.fail(error));
        }
        self.end(observer);
        self.summary
    }

    /// Marks the run as failed, by an error that all ranks must have met.
    fn fail(&mut self, error: Error) -> Error {
        let error = self.mesh.comm.shared(error);
        self.summary.fail(&error);
        error
    }

    /// Records the state that the job starts from. This is the first call that changes the folder.
    pub(super) fn begin(&mut self, observer: &mut dyn Observer) -> Result<()> {
        self.open_journal().map_err(|error| self.fail(error))?;
        if !self.is_resumed {
            self.add_row();
        }
        self.observe(|progress| observer.step(progress));
        Ok(())
    }

    fn open_journal(&mut self) -> Result<()> {
        self.monitors.resume(&self.statistics.monitors, self.statistics.is_of_other_flow);
        let Self { case, mesh, scheme, monitors, row, statistics, is_resumed, .. } = self;
        let open =
            |folder| Journal::open((case, mesh, folder), &mut **scheme, monitors, &row.names, statistics, *is_resumed);
        self.journal = self.folder.map(open).transpose()?;
        Ok(())
    }

    /// Polls the ranks, and fills in the history's row of the present state.
    fn measure(&mut self, observer: &mut dyn Observer, is_start: bool) -> Result<()> {
        self.poll(observer);
        let (mut flow, row) = (flow_of(&mut *self.scheme, &self.statistics, is_start), &mut self.row);
        row.values.clear();
        row.push(&["step"], flow.step as f64);
        row.push(&["time"], flow.time);
        row.push(&["dt"], flow.dt);
        self.monitors.update(&mut flow, &self.sums[FLAGS..], row)
    }

    fn add_row(&mut self) {
        let result = self.journal.as_mut().map_or(Ok(()), |journal| journal.add_row(&self.row.values));
        self.fault = self.fault.take().or(result.err());
    }

    /// Brings all that a checkpoint or a summary takes from `statistics` up to date. Collective.
    fn update_tally(&mut self) {
        self.stopwatch.enter(self.mesh.comm, &mut self.statistics);
        self.statistics.monitors = self.monitors.save();
        self.statistics.add_warnings(self.mesh.comm.take_warnings());
    }

    fn checkpoint(&mut self) -> Result<()> {
        self.update_tally();
        let state = || {
            let mut state = self.scheme.save();
            self.monitors.save_arrays(&mut state.arrays);
            state
        };
        self.journal.as_mut().map_or(Ok(()), |journal| journal.checkpoint(state, &self.statistics))
    }

    fn observe(&mut self, call: impl FnOnce(&mut Progress) -> Result<()>) {
        let result = call(&mut self.progress());
        self.fault = self.fault.take().or(result.err());
    }

    /// Sums the flags and the monitors' shares over the ranks.
    fn poll(&mut self, observer: &mut dyn Observer) {
        // Time for one more step, for a snapshot and a checkpoint after it, and as much again for safety.
        let writing = self.journal.as_ref().map_or(0.0, |journal| journal.slowest_write);
        let needed = 2.0 * (self.stopwatch.last_step + 2.0 * writing);
        let is_near = |deadline: Instant| deadline.saturating_duration_since(Instant::now()).as_secs_f64() <= needed;
        let mut flags = [false; FLAGS];
        flags[Flag::Fault as usize] = self.fault.is_some();
        flags[Flag::Checkpoint as usize] = self.journal.as_ref().is_some_and(Journal::checkpoint_is_overdue);
        flags[Flag::StopFile as usize] = self.journal.as_mut().is_some_and(Journal::sees_stop_file);
        flags[Flag::Signal as usize] = observer.wants_stop();
        flags[Flag::Walltime as usize] = self.deadline.is_some_and(is_near);
        self.shares.clear();
        self.shares.extend(flags.map(f64::from));
        self.monitors.sample(&*self.scheme, &mut self.shares);
        self.sums.resize(self.shares.len(), 0.0);
        self.mesh.comm.sum_into(&self.shares, &mut self.sums);
    }

    fn is_raised(&self, flag: Flag) -> bool {
        self.sums[flag as usize] > 0.0
    }

    fn agree_on_faults(&mut self) -> Result<()> {
        self.mesh.comm.agree(self.fault.take().map_or(Ok(()), Err))
    }

    fn is_finished(&self) -> bool {
        match self.schedule {
            Schedule::Fixed { end, .. } | Schedule::Adaptive { end, .. } => {
                self.statistics.clock.has_reached(end) || self.monitors.ends_run()
            }
            Schedule::Steady { tolerance, .. } => self.statistics.change.is_some_and(|change| change <= tolerance),
        }
    }

    /// One time step or steady iteration of the scheme.
    /// It is `None` if the job had to stop first.
    fn solve(&mut self, observer: &mut dyn Observer) -> Result<Option<(Clock, Option<f64>, Effort)>> {
        let (now, next) = (self.statistics.clock, self.next_clock()?);
        let step = self.schedule.end().map(|_| Step::new(self.case, self.mesh, now.step, now.time, next.dt));
        let mut patience = Patience::new(self.mesh.comm, self.deadline, self.journal.as_mut(), observer);
        let solved = watched(&mut |activity| patience.runs_out(activity), || match step {
            Some(step) => take_step(&mut *self.scheme, step, now.dt).map(|effort| (next, None, effort)),
            None => self.scheme.iterate().map(|(change, effort)| (next, Some(change), effort)),
        });
        self.summary.stopped_by = patience.stop;
        self.is_sound &= !self.scheme.measures().is_torn;
        if patience.stop == Some(Stop::Walltime) && now.step == self.first_step {
            self.mesh.comm.warn("no step ended within --walltime, so the run needs a longer one or more ranks");
        }
        match solved {
            Err(_) if patience.stop.is_some() => Ok(None),
            Err(error) if error.exit_status() == 1 => Err(Error::Failed(match self.schedule.end() {
                Some(_) => format!("step {}, from t = {:?}: {error}", next.step, now.time),
                None => format!("steady iteration {}: {error}", next.step),
            })),
            other => other.map(Some),
        }
    }

    fn next_clock(&self) -> Result<Clock> {
        let now = self.statistics.clock;
        Ok(match (self.schedule, &self.adaptive) {
            (_, Some(adaptive)) => adaptive.next(now, &*self.scheme)?,
            (Schedule::Fixed { dt, end } | Schedule::Adaptive { max_dt: dt, end, .. }, None) => now.after(dt, end),
            (Schedule::Steady { tolerance, max_steps }, _) if now.step >= max_steps => {
                let change = self.statistics.change.unwrap_or(f64::NAN);
                // An iteration that only wanders has a lucky dip now and then, which it does not keep.
                let (least, since) = self.least_change;
                let advice = if since + STALLED > now.step && change < 10.0 * least {
                    "it is still falling, so raise time.max_steps and resume"
                } else {
                    "it has stopped falling, so the flow may have no steady state on this mesh: refine it, or run in time \
                     with time.until_steady"
                };
                let cause = format!("the change is {change:.2e}, above time.tolerance = {tolerance:e}; {advice}");
                return Err(Error::NoConvergence {
                    solver: "the steady solve".into(),
                    iterations: now.step as usize,
                    cause,
                });
            }
            (Schedule::Steady { .. }, _) => now.after_iteration(),
        })
    }

    fn advance(&mut self, observer: &mut dyn Observer) -> Result<()> {
        let before = self.stopwatch.read();
        let Some((clock, change, effort)) = self.solve(observer)? else { return Ok(()) };
        if let Some(change) = change.filter(|&change| change < 0.5 * self.least_change.0) {
            self.least_change = (change, clock.step);
        }
        self.is_sound = false;
        if !is_finite(self.scheme.measures()) || change.is_some_and(|change| !change.is_finite()) {
            return Err(Error::Failed(format!("the solution blew up: it is not finite after {clock}")));
        }
        self.statistics.add_step(clock, self.scheme.measures(), effort);
        (self.statistics.change, self.is_sound) = (change, true);
        self.measure(observer, false)?;
        self.stopwatch.add_step(before);

        self.add_row_and_files()?;
        if self.is_raised(Flag::Fault) {
            self.agree_on_faults()?;
        }
        self.observe(|progress| observer.step(progress));
        let reasons = [(Flag::StopFile, Stop::File), (Flag::Signal, Stop::Signal), (Flag::Walltime, Stop::Walltime)];
        let reason = reasons.into_iter().find(|&(flag, _)| self.is_raised(flag) && !self.is_finished());
        self.summary.stopped_by = reason.map(|(_, stop)| stop);
        Ok(())
    }

    fn add_row_and_files(&mut self) -> Result<()> {
        let started = Instant::now();
        self.add_row();
        let by_steps =
            self.case.output.checkpoint_steps.is_some_and(|steps| self.statistics.clock.step.is_multiple_of(steps));
        // The last checkpoint follows the last snapshot, which it must vouch for.
        let wants_checkpoint = (by_steps || self.is_raised(Flag::Checkpoint)) && !self.is_finished();
        if let Some(journal) = &mut self.journal {
            journal.snapshot_if_due(&mut *self.scheme, &mut self.monitors, &mut self.statistics)?;
            if wants_checkpoint {
                self.checkpoint()?;
            }
        }
        self.stopwatch.output += started.elapsed().as_secs_f64();
        Ok(())
    }
}
