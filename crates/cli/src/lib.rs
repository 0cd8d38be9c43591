//! The commands of the program, with the studies, reports and published results behind them.
//!
//! This crate is a part of `keelflow`, and its API may change in any release.

mod commands;
mod report;
mod study;
mod text;
mod verify;

use keelflow_core::{Error, Result, case, fem, hdf5, mesh, mumps, parallel, petsc};
use keelflow_results::{output, readback};
use keelflow_run as run;
use keelflow_schemes as schemes;

pub use commands::{hold_sigterm, main};
