//! `keelflow study`

use super::progress::{Display, format_duration};
use super::run::{JobArgs, Signals};
use super::{CaseArgs, print};
use crate::output::Status;
use crate::run::internal::RuntimeInternals;
use crate::run::{Observer, Progress};
use crate::study::{self, Audience, Request, Row};
use crate::{Error, Result};

#[derive(clap::Args)]
#[command(mut_arg("out", |out| out.help("The folder for the results [default: results/CASE-study]")))]
pub struct Args {
    #[command(flatten)]
    case: CaseArgs,
    /// A key and its values; commas within brackets or quotes belong to a value
    #[arg(long = "vary", value_name = "KEY=A,B,C", required = true)]
    varied: Vec<String>,
    #[command(flatten)]
    job: JobArgs,
}

struct Terminal<'a> {
    signals: &'a Signals,
    display: Display,
}

impl Observer for Terminal<'_> {
    fn step(&mut self, progress: &mut Progress) -> Result<()> {
        self.display.update(progress);
        Ok(())
    }

    fn wants_stop(&mut self) -> bool {
        self.signals.are_raised()
    }
}

impl Audience for Terminal<'_> {
    fn member_starts(&mut self, index: usize, count: usize, label: &str) {
        print(format_args!("run {} of {count}: {label}\n", index + 1));
    }

    fn member_ends(&mut self, row: &Row) {
        self.display = Display::default();
        let (status, wall) = (row.status_word(), format_duration(row.get("wall.total").unwrap_or(0.0)));
        print(format_args!("{status} after {wall}{}{}\n", if row.message.is_empty() { "" } else { ": " }, row.message));
    }
}

pub fn main(args: &Args) -> u8 {
    args.job.launch(&format!("{}-study", args.case.stem()), |runtime, options, signals| {
        let request = Request { case: &args.case.case, sets: &args.case.sets, varied: &args.varied };
        let mut terminal = Terminal { signals, display: Display::default() };
        let (table, stopped) = study::run(runtime, &request, &options, &mut terminal)?;
        let hint = if stopped { "; the study was stopped, so add --resume to go on" } else { "" };
        print(format_args!("{table}\nresults are in {}{hint}\n", options.out.unwrap_or_default().display()));
        let count = table.rows.len();
        match table.rows.iter().filter(|row| row.status == Some(Status::Failed)).count() {
            0 => {}
            failed if failed == count => return Err(Error::Failed("every run failed; study.csv says why".into())),
            failed => runtime.comm().warn(format!("{failed} of {count} runs failed; study.csv says why")),
        }
        Ok(())
    })
}
