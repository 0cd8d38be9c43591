//! The command line.

mod cases;
mod check;
mod export;
mod launch;
mod mesh;
mod partition;
mod progress;
mod report;
mod run;
mod study;
mod summary;
mod verify;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::case::Case;
use crate::parallel::{Comm, block_sigterm};
use crate::petsc::Petsc;
use crate::{Result, hdf5, mumps};

/// An MPI-parallel finite element solver for incompressible Navier-Stokes and Euler flow.
#[derive(Parser)]
#[command(name = "keelflow", after_help = "Exit status: 0 finished or stopped cleanly, 1 the run failed, 2 bad input.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a case, alone or under mpirun or srun
    Run(run::Args),
    /// Validate a case and its mesh, and print unknowns, steps and estimated memory
    Check(check::Args),
    /// List the built-in cases, or print one to start from
    Cases(cases::Args),
    /// Check a Gmsh mesh, and describe its cells, groups, periodicity and quality
    Mesh(mesh::Args),
    /// Cut the mesh of a case into parts, so that each rank of a run reads only its own
    Partition(partition::Args),
    /// Run every combination of some keys' values, and tabulate errors, orders and energy loss
    Study(study::Args),
    /// Reproduce published results, and show them beside the computed ones
    Verify(verify::Args),
    /// Write report.html for a run or a study
    Report(report::Args),
    /// Write a run's snapshots as fields.pvd, for viewers that cannot read fields.vtkhdf
    Export(export::Args),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// A case and its changes, as every command takes them.
#[derive(clap::Args)]
struct CaseArgs {
    /// A TOML file, or the name of a built-in case
    #[arg(value_hint = clap::ValueHint::FilePath)]
    case: String,
    /// Change a key of the case; the value is TOML, or else a bare string
    #[arg(long = "set", value_name = "KEY=VALUE")]
    sets: Vec<String>,
}

impl CaseArgs {
    /// Collective.
    fn load(&self, comm: Comm) -> Result<Case> {
        let case = comm.agree(keelflow_cases::load(&self.case, &self.sets))?;
        case.warnings.iter().for_each(|warning| comm.warn(warning));
        Ok(case)
    }

    /// The case's name without folder and extension, for default paths.
    fn stem(&self) -> String {
        std::path::Path::new(&self.case).file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }
}

/// Prints to stdout, once per job. A reader that has gone away is no error.
fn print(text: impl std::fmt::Display) {
    if launch::speaks() {
        let _ = write!(std::io::stdout(), "{text}");
    }
}

/// Seven digits at most.
fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    format!("{:?}", rounded + 0.0).trim_end_matches(".0").to_owned()
}

fn command() -> clap::Command {
    let mpi = mpi::environment::library_version().unwrap_or_default();
    let mpi = mpi.split([',', '\n', '\0']).next().unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ");
    let version = format!("{}\nPETSc {}\n{mpi}\nHDF5 {}", env!("CARGO_PKG_VERSION"), Petsc::version(), hdf5::version());
    let single = mumps::version().map_or("none".into(), |version| format!("MUMPS {version}"));
    Cli::command().version(format!("{version}\nSingle-precision LU: {single}"))
}

/// For the program's start-up code alone. `main` undoes it.
pub extern "C" fn hold_sigterm() {
    block_sigterm(true);
}

/// Runs the `keelflow` program with this process's arguments.
pub fn main() -> ExitCode {
    block_sigterm(false);
    hdf5::prepare_environment();
    let status = match command().try_get_matches().and_then(|matches| Cli::from_arg_matches(&matches)) {
        Err(error) => launch::leave(error.exit_code() as u8, || drop(error.print())),
        Ok(Cli { command: Command::Run(args) }) => run::main(&args),
        Ok(Cli { command: Command::Check(args) }) => launch::with_mpi(|comm| check::main(comm, &args)),
        Ok(Cli { command: Command::Partition(args) }) => launch::with_mpi(|comm| partition::main(comm, &args)),
        Ok(Cli { command: Command::Cases(args) }) => launch::without_mpi(cases::main(&args)),
        Ok(Cli { command: Command::Mesh(args) }) => launch::without_mpi(mesh::main(&args)),
        Ok(Cli { command: Command::Study(args) }) => study::main(&args),
        Ok(Cli { command: Command::Verify(args) }) => launch::with_mpi(|comm| verify::main(comm, &args)),
        Ok(Cli { command: Command::Report(args) }) => launch::without_mpi(report::main(&args)),
        Ok(Cli { command: Command::Export(args) }) => launch::without_mpi(export::main(&args)),
        Ok(Cli { command: Command::Completions { shell } }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command(), "keelflow", &mut script);
            print(String::from_utf8_lossy(&script));
            0
        }
    };
    status.into()
}
