//! The end of a job: its last checkpoint, its last measurements and its summary.

use super::{Simulation, flow_of};
use crate::Result;
use crate::output::{Folder, Status, Stop, Summary};
use crate::parallel::Comm;
use crate::{Observer, memory};

/// Adds the peak memory to a summary, and writes it. Collective.
pub fn write_summary(comm: Comm, summary: &mut Summary, folder: Option<&Folder>) {
    let peak = [memory::peak_megabytes()];
    summary.memory.peak_rank_mb = comm.max(peak)[0];
    summary.memory.peak_total_mb = comm.sum(peak)[0];
    if let Some(Err(error)) = folder.map(|folder| folder.write_summary(&summary.to_json())) {
        summary.fail(&error);
    }
}

impl Simulation<'_> {
    /// Saves the last state, and fills in and writes the summary.
    pub(super) fn end(&mut self, observer: &mut dyn Observer) {
        if self.is_running() {
            self.summary.stopped_by = Some(Stop::Signal);
        }
        if self.summary.failure.is_none() {
            self.summary.status = if self.summary.stopped_by.is_some() { Status::Stopped } else { Status::Finished };
        }
        if let Err(error) = self.save() {
            self.fail(error);
        }
        // A job that was told to stop may be killed at any moment, so its status does not wait for the error norms.
        if self.summary.status == Status::Stopped {
            self.publish();
        }
        if let Err(error) = self.conclude(observer) {
            self.fail(error);
        }
        self.publish();
    }

    fn publish(&mut self) {
        self.update_tally();
        self.monitors.summarise(&mut self.summary);
        let flow = &self.case.flow;
        self.statistics.summarise(&mut self.summary, flow.initial.is_none() && flow.initial_vorticity.is_none());
        write_summary(self.mesh.comm, &mut self.summary, self.folder);
    }

    /// Writes the last checkpoint.
    fn save(&mut self) -> Result<()> {
        let Some(journal) = &mut self.journal else { return Ok(()) };
        let synced = journal.sync_history();
        let shown = match self.summary.status {
            Status::Finished => journal.snapshot(&mut *self.scheme, &mut self.monitors, &mut self.statistics),
            _ => Ok(()),
        };
        if self.is_sound {
            self.checkpoint()?;
        }
        if let Some(journal) = self.journal.as_ref().filter(|_| self.summary.stopped_by == Some(Stop::File)) {
            journal.remove_stop_file()?;
        }
        synced.and(shown)
    }

    /// Measures the last state, and shows it in the fields file. A resumed run drops that snapshot again.
    fn conclude(&mut self, observer: &mut dyn Observer) -> Result<()> {
        if !self.is_sound {
            return Ok(());
        }
        self.summary.extra.extend(self.scheme.measures().extra.iter().map(|&(name, value)| (name.to_owned(), value)));
        if let Some(journal) = self.journal.as_mut() {
            journal.snapshot(&mut *self.scheme, &mut self.monitors, &mut self.statistics)?;
        }
        if self.summary.status == Status::Failed {
            return Ok(());
        }
        self.monitors.conclude(&mut flow_of(&mut *self.scheme, &self.statistics, false), &mut self.summary)?;
        let finals = self.scheme.finals(self.statistics.clock.time)?;
        self.summary.extra.extend(finals.into_iter().map(|(name, value)| (name.to_owned(), value)));
        self.observe(|progress| observer.finish(progress));
        self.agree_on_faults()
    }
}
