//! `keelflow run`

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};
use signal_hook::flag;

use super::progress::Display;
use super::summary::print_summary;
use super::{CaseArgs, launch, number, print};
use crate::Result;
use crate::case::Case;
use crate::output::Existing;
use crate::parallel::await_sigterm;
use crate::run::internal::{ProgressInternals, RuntimeInternals};
use crate::run::{Observer, Options, Progress, Runtime};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    case: CaseArgs,
    #[command(flatten)]
    job: JobArgs,
}

/// The options of every command that runs cases.
#[derive(clap::Args)]
pub struct JobArgs {
    /// The folder for the results [default: results/CASE]
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// Replace the results in that folder
    #[arg(long, conflicts_with = "resume")]
    force: bool,
    /// Go on from the folder's last checkpoint, or from the beginning if it has none
    #[arg(long)]
    resume: bool,
    /// Stop cleanly before this much wall time has passed
    #[arg(long, value_name = "[[H:]M:]S", value_parser = parse_walltime)]
    walltime: Option<Duration>,
    /// Threads per rank [default: the rank's share of the cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Options for PETSc, such as -ksp_monitor
    #[arg(last = true, value_name = "PETSC_OPTIONS")]
    petsc: Vec<String>,
}

/// Also takes Slurm's `D-H:M:S`.
fn parse_walltime(text: &str) -> Result<Duration, String> {
    let (days, clock) =
        text.split_once('-').filter(|(_, clock)| clock.matches(':').count() == 2).unwrap_or(("0", text));
    let number = |part: &str| part.trim().parse::<f64>().ok().filter(|value| *value >= 0.0);
    let seconds = clock.splitn(3, ':').try_fold(0.0, |sum, part| Some(60.0 * sum + number(part)?));
    let seconds = seconds.zip(number(days)).map(|(seconds, days)| seconds + 86_400.0 * days);
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "give seconds, minutes:seconds or hours:minutes:seconds, as in 11:45:00".into())
}

/// Whether a signal has asked for a clean stop.
#[derive(Clone, Default)]
pub struct Signals(Arc<AtomicBool>);

impl Signals {
    /// A second Ctrl-C ends the process at once.
    fn catch() -> Self {
        let (signals, interrupted) = (Self::default(), Arc::<AtomicBool>::default());
        // Registering fails only for signals that cannot be caught.
        let _ = flag::register_conditional_default(SIGINT, interrupted.clone());
        let _ = flag::register(SIGINT, interrupted);
        for signal in [SIGINT, SIGTERM, SIGUSR1] {
            let _ = flag::register(signal, signals.0.clone());
        }
        await_sigterm(signals.0.clone());
        signals
    }

    pub fn are_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl JobArgs {
    /// Starts MPI and PETSc for `work`, and returns the exit status. `name` is that of the default folder.
    pub fn launch(&self, name: &str, work: impl FnOnce(&Runtime, Options, &Signals) -> Result<()>) -> u8 {
        let mut options = Options::default();
        options.out = Some(self.out.clone().unwrap_or_else(|| Path::new("results").join(name)));
        options.existing = match (self.force, self.resume) {
            (true, _) => Existing::Replace,
            (_, true) => Existing::Resume,
            _ => Existing::Refuse,
        };
        options.deadline = self.walltime.and_then(|walltime| Instant::now().checked_add(walltime));
        let signals = Signals::catch();
        launch::with_mpi(|comm| {
            let runtime = Runtime::on(comm, self.threads.map(usize::from), &self.petsc)?;
            work(&runtime, options, &signals)?;
            runtime.finish_command()
        })
    }
}

/// Reports on a run, and passes signals on to it.
struct Terminal<'a> {
    case: &'a Case,
    runtime: &'a Runtime,
    signals: &'a Signals,
    display: Option<Display>,
}

impl Observer for Terminal<'_> {
    fn step(&mut self, progress: &mut Progress) -> Result<()> {
        let display = self.display.get_or_insert_with(|| {
            let (cells, unknowns) = (progress.mesh().total_cells, progress.scheme().traits().unknowns);
            let (name, scheme) = (&self.case.origin, self.case.scheme.name());
            let (ranks, threads) = (self.runtime.ranks(), self.runtime.threads());
            print(format_args!(
                "{name}: {scheme}, {cells} cells, {unknowns} unknowns, {ranks} rank(s) x {threads} thread(s)\n"
            ));
            if progress.step > 0 {
                let time = progress.end.map(|_| format!(", t = {}", number(progress.time))).unwrap_or_default();
                print(format_args!("resuming from step {}{time}\n", progress.step));
            }
            Display::default()
        });
        display.update(progress);
        Ok(())
    }

    fn solving(&mut self, seconds: f64, activity: &str) {
        self.display.iter_mut().for_each(|display| display.solving(seconds, activity));
    }

    fn wants_stop(&mut self) -> bool {
        self.signals.are_raised()
    }
}

pub fn main(args: &Args) -> u8 {
    args.job.launch(&args.case.stem(), |runtime, options, signals| {
        let case = args.case.load(runtime.comm())?;
        let summary =
            runtime.run_case(&case, &options, &mut Terminal { case: &case, runtime, signals, display: None })?;
        print_summary(&summary.into_result()?, &case, &options.out.unwrap_or_default());
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wall_times_are_read_or_refused() {
        for (text, seconds) in
            [("90", 90.0), ("0.5", 0.5), ("2:30", 150.0), ("1:00:05", 3605.0), ("2-01:00:00", 176_400.0)]
        {
            assert_eq!(parse_walltime(text), Ok(Duration::from_secs_f64(seconds)));
        }
        for text in ["", "-5", "1h", "1:2:3:4", "1::2", "nan", "inf", "1e300", "2-10"] {
            assert!(parse_walltime(text).is_err(), "{text}");
        }
    }

    #[test]
    fn fuzz_walltimes() {
        keelflow_fuzz::fuzz(&[b"1-11:45:00", b"90.5", b"5:30"], &[":", "-", "e9", ".", " "], |bytes| {
            super::parse_walltime(&String::from_utf8_lossy(bytes)).is_ok()
        });
    }
}
