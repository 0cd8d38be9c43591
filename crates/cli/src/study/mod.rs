//! Runs every combination of some keys' values, each in a folder of its own.

mod compare;
mod earlier;
mod members;
mod table;

use std::path::Path;
use std::time::{Duration, Instant};

pub use compare::cesaro_file;
use members::{Axis, Member};
pub use table::{JSON, Row, Table, status_word};

use crate::hdf5::disk;
use crate::output::{Existing, Folder, Status, Summary};
use crate::parallel::Comm;
use crate::run::internal::RuntimeInternals;
use crate::run::{Observer, Options, Progress, Runtime};
use crate::{Error, Result};

const STOP_FILE_INTERVAL: Duration = Duration::from_millis(100);

/// What a study varies.
pub struct Request<'a> {
    pub case: &'a str,
    pub sets: &'a [String],
    /// Each as `KEY=A,B,C`.
    pub varied: &'a [String],
}

/// Follows a study, and each of its runs.
pub trait Audience: Observer {
    fn member_starts(&mut self, index: usize, count: usize, label: &str);
    fn member_ends(&mut self, row: &Row);
}

/// Adds the study's own stop file to an observer's reasons to stop.
struct Guard<'a> {
    comm: Comm,
    audience: &'a mut dyn Audience,
    stop_file: &'a Path,
    looked: Option<Instant>,
}

impl Observer for Guard<'_> {
    fn step(&mut self, progress: &mut Progress) -> Result<()> {
        self.audience.step(progress)
    }

    fn wants_stop(&mut self) -> bool {
        let looks = self.comm.is_root() && self.looked.is_none_or(|last| last.elapsed() > STOP_FILE_INTERVAL);
        self.looked = if looks { Some(Instant::now()) } else { self.looked };
        self.audience.wants_stop() || (looks && self.stop_file.exists())
    }
}

/// Deletes the files that are derived from the runs. Not collective.
fn remove_derived(out: &Path) -> Result<()> {
    let groups = Table::read(out).map_or(0, |old| old.groups().len());
    (0..groups).map(cesaro_file).chain(["report.html".into()]).try_for_each(|name| disk::remove(&out.join(name)))
}

/// Applies `existing` to the folder, and enters the runs that have ended already. Collective.
fn prepare(comm: Comm, out: &Path, existing: Existing, members: &[Member], table: &mut Table) -> Result<()> {
    match existing {
        Existing::Refuse => comm.on_root(|| {
            let mut ours = [JSON, table::CSV].into_iter().chain(members.iter().map(|member| member.folder.as_str()));
            let cause = "the output folder already holds a study; add --resume to go on, --force to replace it, or choose another --out";
            if ours.any(|name| out.join(name).exists()) { Err(Error::input(out.display(), cause)) } else { Ok(()) }
        }).map(drop)?,
        Existing::Replace => {
            let old = comm.is_root().then(|| Table::read(out).ok()).flatten().into_iter().flat_map(|old| old.rows);
            let old = comm.broadcast_text(0, old.map(|row| row.folder + "\n").collect());
            for name in old.lines().chain(members.iter().map(|member| member.folder.as_str())) {
                Folder::claim(comm, &out.join(name), Existing::Replace)?.remove()?;
            }
        }
        Existing::Resume => {
            for (member, row) in members.iter().zip(&mut table.rows) {
                if let Some(summary) = earlier::summary(comm, member, &out.join(&member.folder))? {
                    row.enter(&summary, member);
                }
            }
            earlier::warn_of_dropped_runs(comm, out, members);
        }
    }
    comm.on_root(|| remove_derived(out)).map(drop)
}

/// Compares the fields within each group, on rank 0. A comparison that fails costs only its own columns.
fn compare_groups(comm: Comm, table: &mut Table, members: &[Member], out: &Path) {
    for (index, group) in table.groups().iter().enumerate().filter(|_| comm.is_root()) {
        let is_closed = !members[group.rows[0]].case.boundaries.iter().any(|boundary| boundary.kind.is_open());
        if let Err(error) = compare::compare(table, index, &table.sequence(group), out, is_closed) {
            comm.warn(format!("the runs' fields were not compared: {error}"));
        }
    }
}

/// Runs a study into `options.out`. Returns its table, which is whole on rank 0, and whether it stopped early.
/// Collective.
pub fn run(
    runtime: &Runtime,
    request: &Request,
    options: &Options,
    audience: &mut dyn Audience,
) -> Result<(Table, bool)> {
    let (comm, out) = (runtime.comm(), options.out.as_deref().unwrap_or(Path::new(".")));
    let axes = Axis::parse_all(request.varied)?;
    let folder = Folder::claim(comm, out, Existing::Resume)?;
    if folder.held_results {
        return Err(Error::input(
            out.display(),
            "the output folder holds a single run's results; choose another --out",
        ));
    }
    let resumed = (options.existing == Existing::Resume).then_some(out);
    let members = members::members(comm, request.case, request.sets, &axes, resumed)?;
    let mut table = Table::new(request.case, &axes, &members);
    prepare(comm, out, options.existing, &members, &mut table)?;
    let save = |table: &mut Table| {
        table.find_orders();
        comm.on_root(|| table.write(out))
    };
    save(&mut table)?;

    // Runs that failed in an earlier job are tried again last, so that they hold nothing up.
    let mut queue: Vec<usize> =
        (0..members.len()).filter(|&k| table.rows[k].status != Some(Status::Finished)).collect();
    queue.sort_by_key(|&k| table.rows[k].status == Some(Status::Failed));
    let (stop_file, mut stopped) = (folder.stop_file(), false);
    let mut guard = Guard { comm, audience, stop_file: &stop_file, looked: None };
    for (turn, index) in queue.into_iter().enumerate() {
        // A job takes at least one step, so that a chain of jobs ends.
        let is_late = turn > 0 && options.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        stopped = stopped || comm.any(guard.wants_stop() || is_late);
        if stopped {
            break;
        }
        let (member, row) = (&members[index], &mut table.rows[index]);
        guard.audience.member_starts(index, members.len(), &member.label);
        let mut options = options.clone();
        options.out = Some(out.join(&member.folder));
        let summary = runtime.run_case(&member.case, &options, &mut guard).unwrap_or_else(|error| {
            let mut summary = Summary::default();
            summary.fail(&comm.shared(error));
            summary
        });
        row.enter(&summary, member);
        guard.audience.member_ends(row);
        stopped = summary.status == Status::Stopped;
        save(&mut table)?;
    }
    comm.on_root(|| disk::remove(&stop_file))?;
    if !stopped {
        compare_groups(comm, &mut table, &members, out);
        comm.on_root(|| table.write(out))?;
    }
    Ok((table, stopped))
}
