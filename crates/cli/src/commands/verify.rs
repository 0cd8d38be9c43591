//! `keelflow verify`

use std::time::Instant;

use super::print;
use super::progress::format_duration;
use crate::parallel::Comm;
use crate::run::Runtime;
use crate::run::internal::RuntimeInternals;
use crate::verify;
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    /// Checks, or their families: afc, hybrid, vorticity, benchmark, scalar, textbook [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Go up to the published sizes, and not only through the coarse meshes
    #[arg(long)]
    full: bool,
    /// List the checks, and run none
    #[arg(long)]
    list: bool,
    /// Change a key in every run, for example to check another solver
    #[arg(long = "set", value_name = "KEY=VALUE")]
    sets: Vec<String>,
    /// Threads per rank [default: the rank's share of the cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Options for PETSc
    #[arg(last = true, value_name = "PETSC_OPTIONS")]
    petsc: Vec<String>,
}

pub fn main(comm: Comm, args: &Args) -> Result<()> {
    let checks = verify::select(&args.names)?;
    if args.list {
        checks.iter().for_each(|check| print(format_args!("{:27}{}\n", check.name, check.title)));
        return Ok(());
    }
    let runtime = Runtime::on(comm, args.threads.map(usize::from), &args.petsc)?;
    let (level, ranks, threads) = (if args.full { "full" } else { "quick" }, runtime.ranks(), runtime.threads());
    let version = env!("CARGO_PKG_VERSION");
    print(format_args!("keelflow {version}, {level} level, {ranks} rank(s) x {threads} thread(s)\n"));
    let (began, mut missed, mut figures) = (Instant::now(), Vec::new(), 0);
    for check in &checks {
        print(format_args!("\n### {}: {}\n\n{}\n\n", check.name, check.title, check.source));
        let started = Instant::now();
        let findings = check.run(&runtime, args.full, &args.sets)?;
        let (passed, wall) = (!comm.any(!findings.pass()), format_duration(started.elapsed().as_secs_f64()));
        print(format_args!("{findings}\n{} in {wall}.\n", if passed { "Passed" } else { "MISSED" }));
        missed.extend((!passed).then_some(check.name));
        figures += findings.count();
    }
    let (count, wall) = (checks.len(), format_duration(began.elapsed().as_secs_f64()));
    print(format_args!("\n{} of {count} checks passed, with {figures} figures, in {wall}.\n", count - missed.len()));
    runtime.finish_command()?;
    if missed.is_empty() { Ok(()) } else { Err(Error::Failed(format!("these checks missed: {}", missed.join(", ")))) }
}
