//! A run of a case: the time loop, what it measures, and the files that it leaves.
//!
//! This crate is a part of `keelflow`, and its API may change in any release.

mod monitors;
pub mod output;
pub mod readback;
pub mod run;

use keelflow_core::{Error, Result, case, fem, hdf5, linear, mesh, parallel, petsc, physics, simd, sorting};
use keelflow_schemes as schemes;
