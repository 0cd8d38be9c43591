//! A thin safe layer over PETSc, with a file per kind of object.
//!
//! Every call is collective, and every error is agreed: a failure that only some ranks meet aborts the job.

mod error;
mod krylov;
mod library;
mod matrix;
mod preconditioner;
mod shell;
mod vector;

pub use krylov::{Krylov, Layout, Outcome};
pub use library::{MAX_INDEX, Options, Petsc};
pub use matrix::Matrix;
pub use preconditioner::Preconditioner;
pub use shell::{Action, Block, Inverse};

#[allow(non_camel_case_types, non_snake_case, non_upper_case_globals, dead_code, clippy::all)]
mod sys {
    include!(concat!(env!("OUT_DIR"), "/petsc.rs"));
}

// Slices of f64 stand in for PETSc's arrays, so complex and single-precision builds must not compile.
const _: fn(sys::PetscScalar) -> f64 = |scalar| scalar;
