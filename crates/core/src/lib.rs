//! What all of keelflow's schemes stand on: cases, meshes, linear solvers, and the calls into foreign libraries.
//!
//! This crate is a part of `keelflow`, and its API may change in any release.

pub mod case;
#[warn(missing_docs)]
mod error;
pub mod fem;
pub mod hdf5;
pub mod linear;
pub mod mesh;
pub mod mumps;
pub mod parallel;
pub mod petsc;
pub mod physics;
pub mod simd;
pub mod sorting;

pub use error::{Error, Result};
