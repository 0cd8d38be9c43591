//! What the commands need of the public types. `keelflow` does not export these traits, so they are no part of its API.

use crate::case::Case;
use crate::mesh::Mesh;
use crate::output::Summary;
use crate::parallel::{Comm, start_threads};
use crate::petsc::Petsc;
use crate::problem::Problem;
use crate::schemes::Scheme;
use crate::{Observer, Options, Progress, Result, Runtime};

pub trait RuntimeInternals: Sized {
    /// Starts PETSc and the threads where MPI already runs.
    fn on(comm: Comm, threads: Option<usize>, petsc_options: &[String]) -> Result<Self>;

    fn comm(&self) -> Comm;

    /// As `Runtime::run`, for a case as the inner crates have it.
    fn run_case(&self, case: &Case, options: &Options, observer: &mut dyn Observer) -> Result<Summary>;

    /// Warns of the PETSc options that nothing has used, and ends PETSc but not MPI.
    fn finish_command(self) -> Result<()>;
}

impl RuntimeInternals for Runtime {
    fn on(comm: Comm, threads: Option<usize>, petsc_options: &[String]) -> Result<Self> {
        comm.agree(crate::simd::choose_instruction_set())?;
        let (petsc, threads) = (Petsc::start(comm, petsc_options)?, start_threads(comm, threads));
        Ok(Self { comm, petsc, threads, warnings: comm.take_warnings() })
    }

    fn comm(&self) -> Comm {
        self.comm
    }

    fn run_case(&self, case: &Case, options: &Options, observer: &mut dyn Observer) -> Result<Summary> {
        Problem::new(self, case.clone(), options)?.run(observer)
    }

    fn finish_command(self) -> Result<()> {
        let unused = self.petsc.unused_options();
        if !unused.is_empty() {
            self.comm.warn(format!("PETSc did not use these options, which may be misspelt: {}", unused.join(" ")));
        }
        self.petsc.finish()
    }
}

pub trait ProgressInternals {
    fn mesh(&self) -> &Mesh;

    fn scheme(&self) -> &dyn Scheme;
}

impl ProgressInternals for Progress<'_> {
    fn mesh(&self) -> &Mesh {
        self.mesh
    }

    fn scheme(&self) -> &dyn Scheme {
        self.scheme
    }
}
