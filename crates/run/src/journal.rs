//! The files of a running job, and when each is due.

use std::rc::Rc;
use std::time::{Duration, Instant};

use super::clock::Clock;
use super::statistics::Statistics;
use crate::Result;
use crate::case::Case;
use crate::hdf5::disk;
use crate::mesh::Mesh;
use crate::monitors::Monitors;
use crate::output::{Fields, Folder, History, checkpoint};
use crate::schemes::{Scheme, State};

/// A cluster's metadata server should not hear from us at every step.
const STOP_FILE_INTERVAL: Duration = Duration::from_millis(100);

pub struct Journal<'a> {
    case: &'a Case,
    mesh: &'a Mesh,
    folder: &'a Folder,
    /// On rank 0.
    history: Option<History>,
    fields: Fields<'a>,
    /// After a failed snapshot the file is left alone, for a resumed run to mend.
    fields_failed: bool,
    /// The step of the newest checkpoint.
    saved_step: Option<u64>,
    saved_at: Instant,
    looked_for_stop: Option<Instant>,
    /// The longest that a snapshot or a checkpoint took, in seconds.
    pub slowest_write: f64,
    /// Ranks wait longer for each other after an error, since a job that aborts gets no checkpoint.
    _patience: Rc<Instant>,
}

/// The time of a state in the fields file. A steady solve counts its iterations there.
fn stamp(clock: Clock) -> f64 {
    if clock.wanted > 0.0 { clock.time } else { clock.step as f64 }
}

impl<'a> Journal<'a> {
    /// Starts the files with the first snapshot, or cuts them back to the checkpoint that `statistics` is from. Collective.
    pub fn open(
        (case, mesh, folder): (&'a Case, &'a Mesh, &'a Folder),
        scheme: &mut dyn Scheme,
        monitors: &mut Monitors,
        columns: &[String],
        statistics: &mut Statistics,
        is_resumed: bool,
    ) -> Result<Self> {
        let (started, saved_step) = (Instant::now(), is_resumed.then_some(statistics.clock.step));
        let arrays = scheme.fields()?;
        let mut fields = Fields::new(folder.fields(), mesh, scheme.traits(), &arrays)?;
        folder.begin(case, saved_step)?;
        let history = mesh.comm.on_root(|| History::open(folder.history(), columns, saved_step))?;
        if let Some(lost) = history.as_ref().map(|history| history.lost_rows).filter(|&lost| lost > 0) {
            mesh.comm.warn(format!("{}: {lost} row(s) before the checkpoint are missing", folder.history().display()));
        }
        if !(is_resumed && fields.resume(statistics.last_snapshot, &folder.fields_before(statistics.clock.step))?) {
            fields.create(stamp(statistics.clock), arrays)?;
            statistics.last_snapshot = stamp(statistics.clock);
        }
        monitors.open_files(folder, statistics.last_snapshot, stamp(statistics.clock), scheme)?;
        let (saved_at, slowest_write) = (Instant::now(), started.elapsed().as_secs_f64());
        let mut journal = Self {
            case,
            mesh,
            folder,
            history,
            fields,
            fields_failed: false,
            saved_step,
            saved_at,
            looked_for_stop: None,
            slowest_write,
            _patience: mesh.comm.wait_longer(),
        };
        // The last job may have ended because it could not write this one.
        journal.snapshot_if_due(scheme, monitors, statistics)?;
        Ok(journal)
    }

    /// Not collective.
    pub fn add_row(&mut self, row: &[f64]) -> Result<()> {
        self.history.as_mut().map_or(Ok(()), |history| history.push(row))
    }

    /// Collective.
    pub fn sync_history(&mut self) -> Result<()> {
        self.mesh.comm.agree(self.history.as_mut().map_or(Ok(()), History::sync))
    }

    /// Whether rank 0 sees the file that asks for a stop. Not collective.
    pub fn sees_stop_file(&mut self) -> bool {
        if !self.mesh.comm.is_root() || self.looked_for_stop.is_some_and(|last| last.elapsed() < STOP_FILE_INTERVAL) {
            return false;
        }
        self.looked_for_stop = Some(Instant::now());
        self.folder.stop_file().exists()
    }

    /// Removes that file, so that the run can be resumed. Collective.
    pub fn remove_stop_file(&self) -> Result<()> {
        self.mesh.comm.on_root(|| disk::remove(&self.folder.stop_file())).map(drop)
    }

    /// Whether this rank's watch asks for a checkpoint. Not collective.
    pub fn checkpoint_is_overdue(&self) -> bool {
        self.saved_at.elapsed().as_secs_f64() > 60.0 * self.case.output.checkpoint_minutes
    }

    /// Writes a snapshot if one is due. Collective.
    pub fn snapshot_if_due(
        &mut self,
        scheme: &mut dyn Scheme,
        monitors: &mut Monitors,
        statistics: &mut Statistics,
    ) -> Result<()> {
        let clock = statistics.clock;
        match self.case.output.every {
            Some(every) if clock.dt > 0.0 && clock.has_passed_multiple(every, clock.time - clock.dt) => {
                self.add_snapshot(scheme, monitors, statistics)
            }
            _ => Ok(()),
        }
    }

    /// Writes the job's last snapshot, unless this step has one. Collective.
    pub fn snapshot(
        &mut self,
        scheme: &mut dyn Scheme,
        monitors: &mut Monitors,
        statistics: &mut Statistics,
    ) -> Result<()> {
        self.add_snapshot(scheme, monitors, statistics)?;
        if self.fields_failed { Ok(()) } else { self.fields.trim().inspect_err(|_| self.fields_failed = true) }
    }

    fn add_snapshot(
        &mut self,
        scheme: &mut dyn Scheme,
        monitors: &mut Monitors,
        statistics: &mut Statistics,
    ) -> Result<()> {
        let (started, time) = (Instant::now(), stamp(statistics.clock));
        if time > statistics.last_snapshot && !self.fields_failed {
            self.fields.append(time, scheme.fields()?).inspect_err(|_| self.fields_failed = true)?;
            statistics.last_snapshot = time;
            monitors.snapshot(self.folder, time, scheme)?;
        }
        self.slowest_write = self.slowest_write.max(started.elapsed().as_secs_f64());
        Ok(())
    }

    /// Writes a checkpoint, unless this step has one. The history and the snapshots go to the disk before it.
    /// If they cannot, that is an error, but does not cost the run its checkpoint. Collective.
    pub fn checkpoint(&mut self, state: impl FnOnce() -> State, statistics: &Statistics) -> Result<()> {
        let (started, step) = (Instant::now(), statistics.clock.step);
        if self.saved_step == Some(step) {
            return Ok(());
        }
        let synced = self.sync_history().and(self.fields.sync());
        checkpoint::write(&self.folder.checkpoints(), step, self.case, self.mesh, statistics, state())?;
        (self.saved_step, self.saved_at) = (Some(step), Instant::now());
        self.slowest_write = self.slowest_write.max(started.elapsed().as_secs_f64());
        synced
    }
}
