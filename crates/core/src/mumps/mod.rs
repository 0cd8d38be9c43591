//! MUMPS in single precision, which a double-precision PETSc cannot call. `build.rs` looks for it, and it is optional.

#[cfg_attr(not(single_mumps), path = "absent.rs")]
mod lu;

pub use lu::{SingleLu, version};
