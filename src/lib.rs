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
#![warn(missing_docs)]

mod case;
pub mod cli;
mod error;
mod fem;
mod hdf5;
mod linear;
mod mesh;
mod monitors;
mod mumps;
mod output;
mod parallel;
mod petsc;
mod physics;
mod run;
mod schemes;
mod study;

pub use case::Case;
pub use error::{Error, Result};
pub use output::{
    Communication, Energy, Errors, Existing, Failure, Memory, Probe, SolverUse, Status, Stop, Summary, Wall,
};
pub use run::{Observer, Options, Progress, Runtime};
pub use schemes::{Array, Location};
