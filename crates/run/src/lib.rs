//! Runs a case: a simulation that its caller steps, the loop around it, and when to stop.
//!
//! This crate is a part of `keelflow`, and its API may change in any release.

mod adaptive;
mod clock;
mod coupling;
mod courant;
mod initial_from;
mod journal;
mod loaded_case;
mod memory;
mod observer;
mod patience;
mod plan;
mod problem;
mod runtime;
mod simulation;
mod statistics;

use keelflow_core::{Error, Result, case, fem, hdf5, mesh, parallel, petsc, physics, simd};
use keelflow_results::{monitors, output};
use keelflow_schemes as schemes;

pub use loaded_case::Case;
pub use memory::Estimate;
pub use observer::{Observer, Progress};
pub use plan::{Plan, Schedule};
pub use problem::{Options, Problem};
pub use runtime::Runtime;
pub use simulation::Simulation;
