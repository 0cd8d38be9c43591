//! What a run measures, the files that it leaves, and the reading of those.
//!
//! This crate is a part of `keelflow`, and its API may change in any release.

pub mod monitors;
pub mod output;
pub mod readback;

use keelflow_core::{Error, Result, case, fem, hdf5, linear, mesh, parallel, physics, sorting};
use keelflow_schemes as schemes;
