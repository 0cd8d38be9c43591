//! Where the main thread's time goes, and how much it communicates.

use std::cell::Cell;
use std::time::Instant;

/// A part of a step whose time the summary reports.
#[derive(Clone, Copy, Debug)]
pub enum Phase {
    Assembly,
    Solve,
    /// Our own MPI calls. Those inside PETSc count as `Solve`.
    Communication,
}

/// Running totals of this rank's own MPI calls. PETSc's are not counted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// Halo messages sent, and their size.
    pub messages: u64,
    pub halo_bytes: u64,
    pub reductions: u64,
    /// The exchanges of `BlockOrder`, and the messages sent in them.
    pub all_to_alls: u64,
    pub transpose_messages: u64,
}

thread_local! {
    static SECONDS: Cell<[f64; 3]> = const { Cell::new([0.0; 3]) };
    static TRAFFIC: Cell<Traffic> = Cell::new(Traffic::default());
}

/// Runs `work` and books its time to `phase`, less the time of the phases nested in it.
pub fn timed<T>(phase: Phase, work: impl FnOnce() -> T) -> T {
    let (start, before) = (Instant::now(), booked());
    let result = work();
    book(phase, start, before);
    result
}

#[inline(never)]
fn booked() -> f64 {
    SECONDS.get().iter().sum()
}

/// Books the time since `start`, when the seconds `before` had been booked.
#[inline(never)]
fn book(phase: Phase, start: Instant, before: f64) {
    let mut seconds = SECONDS.get();
    seconds[phase as usize] += start.elapsed().as_secs_f64() - (booked() - before);
    SECONDS.set(seconds);
}

/// The time booked to `phase` since the process began.
pub fn seconds_in(phase: Phase) -> f64 {
    SECONDS.get()[phase as usize]
}

/// The communication since the process began.
pub fn traffic() -> Traffic {
    TRAFFIC.get()
}

/// Runs an MPI call, after `count` has added it to the totals.
pub(super) fn communicate<T>(count: impl FnOnce(&mut Traffic), call: impl FnOnce() -> T) -> T {
    let mut totals = TRAFFIC.get();
    count(&mut totals);
    TRAFFIC.set(totals);
    timed(Phase::Communication, call)
}
