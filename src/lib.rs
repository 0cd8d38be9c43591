//! An MPI-parallel finite element solver for incompressible Navier-Stokes and Euler flow.
//!
//! Most users want the `keelflow` program. The library runs the same cases from Rust: start a [`Runtime`], load a
//! [`Case`], and follow the run with an [`Observer`]. Every rank of an MPI job makes the same calls.
//!
//! ```no_run
//! use keelflow::{Case, Options, Runtime};
//!
//! let runtime = Runtime::start(None, &[])?;
//! let case = Case::load("taylor-green", &["mesh.n=32".into()])?;
//! let summary = runtime.run(&case, &Options::default(), &mut ())?.into_result()?;
//! if runtime.rank() == 0 {
//!     println!("velocity error: {:?}", summary.error.velocity);
//! }
//! runtime.finish()?;
//! # Ok::<(), keelflow::Error>(())
//! ```
//!
//! `examples/peak_vorticity.rs` reads the fields at every step.
//!
//! A program can also take the steps itself, and change the data between them. `examples/flow_controller.rs` does so on a
//! communicator of its own.
//!
//! ```no_run
//! # use keelflow::{Case, Options, Runtime};
//! # let runtime = Runtime::start(None, &[])?;
//! let sets = ["time.steady=false".into(), "time.dt=0.01".into(), "time.end=1".into()];
//! let problem = runtime.prepare(&Case::load("cavity", &sets)?, &Options::default())?;
//! let mut simulation = problem.start()?;
//! while simulation.is_running() {
//!     let lid = 1.0 + simulation.sample(&[0.5, 0.5])?.velocity[0];
//!     problem.set_boundary_value("ymax", move |_point, _time| [lid, 0.0, 0.0])?;
//!     simulation.step()?;
//! }
//! println!("drag on the lid: {}", simulation.force("ymax")?[0]);
//! simulation.finish().into_result()?;
//! # Ok::<(), keelflow::Error>(())
//! ```
#![warn(missing_docs)]

/// The command line.
pub mod cli {
    #[doc(hidden)]
    pub use keelflow_cli::hold_sigterm;
    #[doc(inline)]
    pub use keelflow_cli::main;
}

#[doc(inline)]
pub use keelflow_core::{Error, Result};
#[doc(inline)]
pub use keelflow_results::output::{
    ColumnStatistics, Communication, Energy, Errors, Existing, Failure, Memory, Probe, ScalarTotals, SolverUse, Status,
    Stop, Summary, Wall, Window,
};
#[doc(inline)]
pub use keelflow_run::{Case, Observer, Options, Problem, Progress, Runtime, Simulation};
#[doc(inline)]
pub use keelflow_schemes::{Array, Location};
/// The MPI binding whose communicators [`Runtime::with_communicator`] takes.
pub use mpi;
