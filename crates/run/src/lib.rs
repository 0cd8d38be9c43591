//! Runs a case: a simulation that its caller steps, the loop around it, and when to stop.
//!
//! This crate is a part of `keelflow`, and its API may change in any release.

mod adaptive;
mod clock;
#[warn(missing_docs)]
mod coupling;
mod initial_from;
pub mod internal;
mod journal;
#[warn(missing_docs)]
mod loaded_case;
mod memory;
#[warn(missing_docs)]
mod observer;
mod patience;
mod plan;
#[warn(missing_docs)]
mod problem;
#[warn(missing_docs)]
mod runtime;
#[warn(missing_docs)]
mod simulation;
mod statistics;
mod step_size;

use keelflow_core::{Error, Result, case, fem, hdf5, linear, mesh, parallel, petsc, physics, simd};
use keelflow_results::{monitors, output};
use keelflow_schemes as schemes;

pub use loaded_case::Case;
pub use memory::Estimate;
pub use observer::{Observer, Progress};
pub use plan::{Plan, Schedule};
pub use problem::{Options, Problem};
pub use runtime::Runtime;
pub use simulation::Simulation;
