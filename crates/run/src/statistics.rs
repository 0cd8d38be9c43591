//! What the time loop remembers and adds up. Checkpoints store it, so a resumed run reports on the whole run.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use crate::monitors::Saved;
use crate::output::{Communication, Summary, Wall};
use crate::parallel::{Comm, Phase, seconds_in, traffic};
use crate::schemes::{Effort, Measures};

/// The first steps of a job, which set solvers up and have no first guess.
const WARM_UP: u64 = 5;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Statistics {
    pub clock: Clock,
    /// In a steady solve, the relative change in the last iteration.
    pub change: Option<f64>,
    /// Whether the job resumes with settings that change the flow.
    #[serde(skip)]
    pub is_of_other_flow: bool,
    /// The time in the fields file of the last snapshot that a resumed run keeps.
    pub last_snapshot: f64,
    pub initial_energy: f64,
    pub energy: f64,
    largest_rise: f64,
    pub max_speed: f64,
    /// Of the last step, and of all.
    pub iterations: usize,
    total_iterations: u64,
    kind: String,
    method: String,
    pub wall: Wall,
    pub communication: Communication,
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(flatten)]
    pub monitors: Saved,
}

impl Statistics {
    pub fn new(measures: &Measures) -> Self {
        Self {
            initial_energy: measures.energy,
            energy: measures.energy,
            max_speed: measures.max_speed,
            ..Self::default()
        }
    }

    pub fn add_step(&mut self, clock: Clock, measures: &Measures, effort: Effort) {
        self.largest_rise = self.largest_rise.max(measures.energy - self.energy);
        (self.clock, self.energy, self.max_speed) = (clock, measures.energy, measures.max_speed);
        self.iterations = effort.iterations;
        self.total_iterations += effort.iterations as u64;
        effort.kind.clone_into(&mut self.kind);
        effort.method.clone_into(&mut self.method);
    }

    /// Adds the warnings that are new.
    pub fn add_warnings(&mut self, warnings: Vec<String>) {
        for warning in warnings {
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
    }

    /// `from_rest` says that any initial energy is only that of the boundary values.
    pub fn summarise(&self, summary: &mut Summary, from_rest: bool) {
        let (Clock { step: steps, time, .. }, initial) = (self.clock, self.initial_energy);
        let relative = |energy: f64| (initial > 0.0 && !from_rest).then(|| energy / initial);
        (summary.steps, summary.time, summary.max_speed) = (steps, time, self.max_speed);
        summary.energy.initial = initial;
        summary.energy.last = self.energy;
        summary.energy.largest_rise = relative(self.largest_rise);
        summary.energy.loss_percent = relative(100.0 * (initial - self.energy));
        summary.solver.kind = (steps > 0).then(|| self.kind.clone());
        summary.solver.method = (steps > 0).then(|| self.method.clone());
        summary.solver.solves = steps;
        summary.solver.mean_iterations = self.total_iterations as f64 / steps.max(1) as f64;
        summary.warnings.clone_from(&self.warnings);
        summary.wall = self.wall.clone();
        summary.communication = self.communication.clone();
    }
}

/// Seconds in all, in assembly, in the solver and in MPI; then messages, their bytes, reductions and all-to-alls.
pub type Reading = [f64; 9];

/// Times the steps of one job.
pub struct Stopwatch {
    started: Instant,
    earlier_jobs: f64,
    setup: Option<f64>,
    steps: u64,
    /// Summed over the warm-up, and then over the later steps alone.
    sums: Reading,
    pub last_step: f64,
    pub output: f64,
}

impl Stopwatch {
    pub fn new(started: Instant, statistics: &Statistics) -> Self {
        Self {
            started,
            earlier_jobs: statistics.wall.total,
            setup: None,
            steps: 0,
            sums: [0.0; 9],
            last_step: 0.0,
            output: 0.0,
        }
    }

    pub fn read(&self) -> Reading {
        let [assembly, solve, mpi] = [Phase::Assembly, Phase::Solve, Phase::Communication].map(seconds_in);
        let sent = traffic();
        let [messages, bytes, reductions, all_to_alls, transpose_messages] =
            [sent.messages, sent.halo_bytes, sent.reductions, sent.all_to_alls, sent.transpose_messages]
                .map(|count| count as f64);
        [
            self.started.elapsed().as_secs_f64(),
            assembly,
            solve,
            mpi,
            messages,
            bytes,
            reductions,
            all_to_alls,
            transpose_messages,
        ]
    }

    /// Books a step that began at the reading `before`.
    pub fn add_step(&mut self, before: Reading) {
        let (now, kept) = (self.read(), f64::from(self.steps != WARM_UP));
        self.setup.get_or_insert(before[0]);
        self.sums = std::array::from_fn(|k| kept * self.sums[k] + now[k] - before[k]);
        self.last_step = now[0] - before[0];
        self.steps += 1;
    }

    /// Enters the figures so far. A job without steps keeps those per step of the one before. Collective.
    pub fn enter(&self, comm: Comm, statistics: &mut Statistics) {
        let elapsed = self.read()[0];
        let [elapsed, setup] = comm.max([elapsed, self.setup.unwrap_or(elapsed)]);
        (statistics.wall.total, statistics.wall.setup) = (self.earlier_jobs + elapsed, setup);
        if self.steps == 0 {
            return;
        }
        let counted = if self.steps > WARM_UP { self.steps - WARM_UP } else { self.steps };
        let [all, assembly, solve, mpi, counts @ ..] = self.sums.map(|sum| sum / counted as f64);
        let seconds = comm.sum([all, assembly, solve, mpi, self.output / self.steps as f64]);
        let Statistics { wall, communication: sent, .. } = statistics;
        [wall.per_step, wall.assembly, wall.solve, wall.communication, wall.output] =
            seconds.map(|sum| sum / comm.size() as f64);
        [sent.messages, sent.halo_bytes, sent.reductions, sent.all_to_alls, sent.transpose_messages] = comm.max(counts);
    }
}
