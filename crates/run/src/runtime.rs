//! Starts and ends MPI, PETSc and the threads.

use crate::Result;
use crate::internal::RuntimeInternals;
use crate::parallel::Comm;
use crate::petsc::Petsc;

/// MPI, PETSc and the threads. A process starts it once, and may then run any number of cases.
///
/// All ranks must make the same calls. They then get the same result.
#[derive(Debug)]
pub struct Runtime {
    pub(super) comm: Comm,
    pub(super) petsc: Petsc,
    pub(super) threads: usize,
    /// Those of the start, which concern every run.
    pub(super) warnings: Vec<String>,
}

impl Runtime {
    /// Starts everything on all ranks of the job. From then on a panic on one rank ends them all.
    ///
    /// Call it before the program starts any thread, since it sets environment variables.
    ///
    /// `threads` is per rank, by default its share of the cores, and limits a threaded BLAS too. `petsc_options` are
    /// words as on a command line.
    pub fn start(threads: Option<usize>, petsc_options: &[String]) -> Result<Self> {
        Self::prepare_environment();
        Self::on(Comm::start()?, threads, petsc_options)
    }

    /// Sets the environment variables that HDF5 and MPI-IO read. A program that starts MPI itself calls this first, before
    /// it starts MPI or any thread.
    pub fn prepare_environment() {
        crate::hdf5::prepare_environment();
    }

    /// As [`Self::start`], on the ranks of a communicator of the program's own.
    ///
    /// The program keeps its panic handling, and ends MPI itself after [`Self::finish`]. It must have started MPI with
    /// at least `Threading::Funneled`, on this thread.
    pub fn with_communicator(
        communicator: &impl mpi::traits::Communicator,
        threads: Option<usize>,
        petsc_options: &[String],
    ) -> Result<Self> {
        Self::on(Comm::adopt(communicator), threads, petsc_options)
    }

    /// This process's rank, from 0.
    pub fn rank(&self) -> usize {
        self.comm.rank()
    }

    /// The number of ranks.
    pub fn ranks(&self) -> usize {
        self.comm.size()
    }

    /// The threads of this rank.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// The sums of `values` over all ranks.
    pub fn sum<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.comm.sum(values)
    }

    /// The largest of each of `values` over all ranks.
    pub fn max<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.comm.max(values)
    }

    /// Ends PETSc, and MPI if [`Self::start`] started it.
    pub fn finish(self) -> Result<()> {
        let (comm, result) = (self.comm, self.petsc.finish());
        comm.finish();
        result
    }
}
