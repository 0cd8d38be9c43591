//! The output folder: which files in it are ours, and the lock that keeps a second job out.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{checkpoint, export, fields};
use crate::case::Case;
use crate::hdf5::disk;
use crate::parallel::Comm;
use crate::{Error, Result};

const CASE: &str = "case.toml";
pub const CHECKPOINTS: &str = "checkpoints";
const HISTORY: &str = "history.csv";
pub const FIELDS: &str = "fields.vtkhdf";
const FIELDS_BEFORE: &str = "fields-before-step-";
const SUMMARY: &str = "summary.json";
const SPECTRUM: &str = "spectrum.csv";
const REPORT: &str = "report.html";
const LOCK: &str = ".lock";
/// The ranks of a killed job outlive their launcher by a moment.
const LOCK_PATIENCE: Duration = Duration::from_secs(3);

/// What to do with a folder that already holds results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Existing {
    /// Refuse it.
    #[default]
    Refuse,
    /// Delete the results, once the case has proved valid. Other files stay.
    Replace,
    /// Go on from the newest whole checkpoint, or from the beginning if none was written.
    Resume,
}

/// The system drops this lock when its process ends, however it ends.
struct Lock {
    path: PathBuf,
    _file: File,
    /// The folders that were made for it, innermost first. They go again if they stay empty.
    made: Vec<PathBuf>,
}

impl Lock {
    fn take(comm: Comm, folder: &Path) -> Result<Self> {
        let unwritable = |cause| Error::input(folder.display(), format!("cannot write to the output folder: {cause}"));
        let made = folder.ancestors().take_while(|path| !path.exists()).map(Path::to_owned).collect();
        let (path, deadline) = (folder.join(LOCK), Instant::now() + LOCK_PATIENCE);
        loop {
            fs::create_dir_all(folder).map_err(unwritable)?;
            let file = File::options().create(true).append(true).open(&path).map_err(unwritable)?;
            match file.try_lock() {
                // The last holder removes the file, and a lock on a removed file keeps nobody out.
                Ok(()) if fs::metadata(&path).map(|m| m.ino()).ok() == file.metadata().map(|m| m.ino()).ok() => {}
                Err(TryLockError::Error(cause)) => {
                    comm.warn(format!("{}: no locks here ({cause}), so a second job is not kept out", folder.display()))
                }
                _ if Instant::now() > deadline => {
                    return Err(Error::input(folder.display(), "the output folder is in use by another running job"));
                }
                _ => {
                    std::thread::sleep(Duration::from_millis(50));
                    continue;
                }
            }
            return Ok(Self { path, _file: file, made });
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
        let _ = self.made.iter().try_for_each(fs::remove_dir);
    }
}

/// An output folder that this job has to itself.
pub struct Folder {
    pub(super) comm: Comm,
    path: PathBuf,
    pub held_results: bool,
    _lock: Option<Lock>,
}

impl Folder {
    /// Makes and locks the folder, and changes nothing that it holds. Collective.
    pub fn claim(comm: Comm, path: &Path, existing: Existing) -> Result<Self> {
        let lock = comm.on_root(|| Lock::take(comm, path))?;
        let mut folder = Self { comm, path: path.to_owned(), held_results: false, _lock: lock };
        folder.held_results = comm.any(comm.on_root(|| folder.inspect(existing))? == Some(true));
        Ok(folder)
    }

    /// Whether there are results, which `existing` must allow.
    fn inspect(&self, existing: Existing) -> Result<bool> {
        let is_there = |name: &&str| self.path.join(name).exists();
        let found =
            [SUMMARY, HISTORY, FIELDS].iter().any(is_there) || !checkpoint::steps(&self.checkpoints())?.is_empty();
        let case = fs::read(self.path.join(CASE));
        let cause = if !found && case.is_ok_and(|text| !keelflow_cases::is_stored(&text)) {
            "the output folder holds a case.toml of your own, which a run would overwrite; choose another --out"
        } else if found && existing == Existing::Refuse {
            "the output folder already holds results; add --resume to go on, --force to replace them, or choose another --out"
        } else {
            return Ok(found);
        };
        Err(Error::input(self.path.display(), cause))
    }

    pub fn history(&self) -> PathBuf {
        self.path.join(HISTORY)
    }

    pub fn fields(&self) -> PathBuf {
        self.path.join(FIELDS)
    }

    pub fn spectrum(&self) -> PathBuf {
        self.path.join(SPECTRUM)
    }

    /// Where a fields file goes that a resumed run cannot continue.
    pub fn fields_before(&self, step: u64) -> PathBuf {
        self.path.join(format!("{FIELDS_BEFORE}{step}.vtkhdf"))
    }

    pub fn checkpoints(&self) -> PathBuf {
        self.path.join(CHECKPOINTS)
    }

    /// The file by which a user asks for a stop.
    pub fn stop_file(&self) -> PathBuf {
        self.path.join("STOP")
    }

    /// Deletes what a run from the given step makes stale. A run from the beginning keeps no result.
    fn discard(&self, resumed_at: Option<u64>) -> Result<()> {
        disk::remove(&self.path.join(SUMMARY))?;
        // Checkpoints go before the files that they vouch for.
        checkpoint::discard_after(&self.checkpoints(), resumed_at)?;
        if resumed_at.is_none() {
            export::remove(&self.fields())?;
            self.discard_monitor_files()?;
        }
        let draft = disk::with_suffix(&self.fields(), disk::UNFINISHED);
        let drafts = [disk::with_suffix(&draft, fields::EDITING), draft];
        let marker = disk::with_suffix(&self.fields(), fields::EDITING);
        let results = [self.history(), self.fields(), marker, self.spectrum(), self.path.join(REPORT)];
        drafts.iter().chain(results.iter().filter(|_| resumed_at.is_none())).try_for_each(|path| disk::remove(path))
    }

    /// Lets the fields files open again that earlier jobs found shortened, and set aside.
    fn mend_earlier_fields(&self) {
        for entry in fs::read_dir(&self.path).into_iter().flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(FIELDS_BEFORE) {
                fields::mend(&entry.path()).unwrap_or_else(|error| self.comm.warn(error));
            }
        }
    }

    /// Deletes what this run makes stale, and writes its case. Collective.
    pub fn begin(&self, case: &Case, resumed_at: Option<u64>) -> Result<()> {
        let begin = || {
            self.discard(resumed_at)?;
            self.mend_earlier_fields();
            disk::replace_text(&self.path.join(CASE), &keelflow_cases::to_stored(case, &self.path))
        };
        self.comm.on_root(begin).map(drop)
    }

    /// Deletes all of a run's files, and the folder if it holds no others. Collective.
    pub fn remove(self) -> Result<()> {
        self.comm.on_root(|| self.discard(None).and_then(|()| disk::remove(&self.path.join(CASE))))?;
        let (is_root, folders) = (self.comm.is_root(), [self.checkpoints(), self.path.clone()]);
        drop(self);
        folders.iter().filter(|_| is_root).for_each(|folder| drop(fs::remove_dir(folder)));
        Ok(())
    }

    /// Collective.
    pub fn write_summary(&self, json: &str) -> Result<()> {
        self.comm.on_root(|| disk::replace_text(&self.path.join(SUMMARY), json)).map(drop)
    }
}
