//! An MPI-parallel finite element solver for incompressible Navier-Stokes and Euler flow.
#![allow(dead_code, unused_imports)]

mod case;
mod error;
mod fem;
mod linear;
mod mesh;
mod parallel;
mod petsc;
mod schemes;

pub use error::{Error, Result};
