//! PETSc's preconditioners and factorisations of an assembled matrix.

use std::ptr::null_mut;
use std::time::Instant;

use super::error::{call, handle};
use super::library::{c_string, free};
use super::matrix::MatHandle;
use super::vector::Windows;
use super::{Matrix, Options, Petsc, sys};
use crate::Result;
use crate::parallel::deferring_sigterm;
use crate::parallel::interrupt::{Activity, report};

handle!(PcHandle, PC, PCDestroy);

/// An approximate inverse of a square matrix, as it was at the last `update`.
pub struct Preconditioner {
    petsc: Petsc,
    handle: PcHandle,
    prefix: &'static str,
    defaults: Options,
    windows: Windows,
    /// What the last `update` took.
    seconds: f64,
}

impl Preconditioner {
    /// One that `defaults` describe (`pc_type` and so on), unless the user's options under `prefix` say otherwise.
    /// It needs an `update` before its first use.
    pub fn new(matrix: &Matrix, prefix: &'static str, mut defaults: Options) -> Result<Self> {
        let (petsc, comm) = (matrix.petsc, matrix.petsc.comm);
        // The package that suits our factorisation need not offer the one that the user has asked for.
        if petsc
            .option(&format!("{prefix}pc_type"))
            .is_some_and(|kind| !defaults.iter().any(|&(name, ours)| name == "pc_type" && ours == kind))
        {
            defaults.retain(|&(name, _)| name != "pc_factor_mat_solver_type");
        }
        let mut handle = PcHandle(null_mut());
        // SAFETY: the preconditioner takes its own reference to the matrix, and copies the prefix.
        petsc.with_options(prefix, [&defaults, &[]], || unsafe {
            call!(comm, PCCreate(sys::PETSC_COMM_WORLD, &mut handle.0))?;
            call!(comm, PCSetOptionsPrefix(handle.0, c_string(prefix).as_ptr()))?;
            call!(comm, PCSetOperators(handle.0, matrix.handle.0, matrix.handle.0))?;
            call!(comm, PCSetFromOptions(handle.0))
        })?;
        Ok(Self { petsc, handle, prefix, defaults, windows: Windows::new(comm, matrix.shape)?, seconds: 0.0 })
    }

    /// Sets it up for the matrix's present values. `false` means that a factorisation broke down.
    pub fn update(&mut self) -> Result<bool> {
        let (comm, pc) = (self.petsc.comm, self.handle.0);
        report(Activity::Factorisation { seconds: self.seconds })?;
        let (mut reason, started) = (sys::PC_NOERROR, Instant::now());
        // SAFETY: the preconditioner is valid. Packages such as MUMPS read their options only now.
        let set_up = || unsafe {
            call!(comm, PCSetReusePreconditioner(pc, false.into()))?;
            call!(comm, PCSetUp(pc))?;
            call!(comm, PCSetUpOnBlocks(pc))?;
            call!(comm, PCSetReusePreconditioner(pc, true.into()))?;
            call!(comm, PCGetFailedReason(pc, &mut reason))
        };
        deferring_sigterm(|| self.petsc.with_options(self.prefix, [&self.defaults, &[]], set_up))?;
        self.seconds = started.elapsed().as_secs_f64();
        Ok(!comm.any(reason != sys::PC_NOERROR))
    }

    /// The interpolations of a multigrid method that is set up, from the finest to the coarsest.
    pub fn into_interpolations(self) -> Result<Vec<Matrix>> {
        let (mut levels, mut list) = (0, null_mut());
        // SAFETY: the list is ours to free, and holds a reference to a matrix between each two levels.
        let handles: Vec<_> = unsafe {
            call!(self.petsc.comm, PCGetInterpolations(self.handle.0, &mut levels, &mut list))?;
            let handles = (1..levels as usize).rev().map(|level| MatHandle(*list.add(level - 1))).collect();
            free(list);
            handles
        };
        handles.into_iter().map(|handle| Matrix::adopt(self.petsc, handle)).collect()
    }

    /// z = B r, on the owned parts of both.
    pub fn apply(&mut self, r: &[f64], z: &mut [f64]) -> Result<()> {
        // SAFETY: the vectors have the matrix's layout.
        self.windows.over(r, z, |r, z| unsafe { call!(self.petsc.comm, PCApply(self.handle.0, r, z)) })
    }
}
