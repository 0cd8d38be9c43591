//! Watches one solve: it shows that the solve goes on, and ends it when the job must stop.

use std::time::Instant;

use super::Observer;
use super::journal::Journal;
use crate::output::Stop;
use crate::parallel::Comm;
use crate::parallel::interrupt::Activity;

/// A solve that should end within this many seconds is left to do so.
const BRIEF: f64 = 1.0;

pub struct Patience<'a, 'b> {
    comm: Comm,
    deadline: Option<Instant>,
    journal: Option<&'a mut Journal<'b>>,
    observer: &'a mut dyn Observer,
    /// When the solve began, and when it last reported.
    started: Instant,
    reported: Instant,
    /// Why the solve was given up, if it was.
    pub stop: Option<Stop>,
}

impl<'a, 'b> Patience<'a, 'b> {
    pub fn new(
        comm: Comm,
        deadline: Option<Instant>,
        journal: Option<&'a mut Journal<'b>>,
        observer: &'a mut dyn Observer,
    ) -> Self {
        Self { comm, deadline, journal, observer, started: Instant::now(), reported: Instant::now(), stop: None }
    }

    /// Whether to give the solve up instead of going on to `activity`. Collective.
    pub fn runs_out(&mut self, activity: Activity) -> bool {
        let interval = std::mem::replace(&mut self.reported, Instant::now()).elapsed().as_secs_f64();
        let (ahead, what) = match activity {
            // The time before the first iteration is no guide to the next.
            Activity::Iteration(number) => {
                (if number > 1 { interval.min(BRIEF) } else { 0.0 }, format!("solver iteration {number}"))
            }
            Activity::Factorisation { seconds } => {
                (seconds, if seconds > BRIEF { "factorising" } else { "setting up" }.to_owned())
            }
        };
        let spent = self.started.elapsed().as_secs_f64();
        let mut reasons = [false; 3];
        if spent + ahead > BRIEF {
            self.observer.solving(spent, &what);
            // Time for a snapshot and a checkpoint after it, twice over.
            let needed = 1.3 * ahead + BRIEF + 4.0 * self.journal.as_ref().map_or(0.0, |journal| journal.slowest_write);
            reasons = [
                self.journal.as_mut().is_some_and(|journal| journal.sees_stop_file()),
                self.observer.wants_stop(),
                self.deadline.is_some_and(|end| end.saturating_duration_since(Instant::now()).as_secs_f64() <= needed),
            ];
        }
        let mut raised =
            self.comm.max(reasons.map(i32::from)).into_iter().zip([Stop::File, Stop::Signal, Stop::Walltime]);
        self.stop = raised.find(|&(flag, _)| flag > 0).map(|(_, stop)| stop);
        self.stop.is_some()
    }
}
