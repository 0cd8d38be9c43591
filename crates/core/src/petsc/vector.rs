//! Lends slices to PETSc as vectors, and borrows its vectors as slices.

use std::ptr::{null, null_mut};

use super::error::{call, handle};
use super::sys;
use crate::Result;
use crate::parallel::Comm;

handle!(VecHandle, Vec, VecDestroy);

/// An input and an output vector without storage of their own.
pub struct Windows {
    comm: Comm,
    lengths: [usize; 2],
    vectors: [VecHandle; 2],
}

impl Windows {
    pub fn new(comm: Comm, lengths: [usize; 2]) -> Result<Self> {
        let mut vectors = [VecHandle(null_mut()), VecHandle(null_mut())];
        for (vector, length) in vectors.iter_mut().zip(lengths.map(|length| length as sys::PetscInt)) {
            // SAFETY: a null array is allowed until one is placed. The type matches what PETSc's matrices make.
            unsafe {
                let (world, total) = (sys::PETSC_COMM_WORLD, sys::PETSC_DETERMINE as sys::PetscInt);
                match comm.size() {
                    1 => call!(comm, VecCreateSeqWithArray(world, 1, length, null(), &mut vector.0))?,
                    _ => call!(comm, VecCreateMPIWithArray(world, 1, length, total, null(), &mut vector.0))?,
                }
            }
        }
        Ok(Self { comm, lengths, vectors })
    }

    /// Runs `operation` on the slices as vectors. It must not write to the first.
    pub fn over(
        &mut self,
        input: &[f64],
        output: &mut [f64],
        operation: impl FnOnce(sys::Vec, sys::Vec) -> Result<()>,
    ) -> Result<()> {
        assert_eq!([input.len(), output.len()], self.lengths);
        let [x, y] = [self.vectors[0].0, self.vectors[1].0];
        // An empty slice points nowhere, but a debug build of PETSc reads the first entry to check the pointer.
        let mut spare = [[0.0]; 2];
        let [spare_input, spare_output] = &mut spare;
        let input = if input.is_empty() { &spare_input[..] } else { input };
        let output = if output.is_empty() { &mut spare_output[..] } else { output };
        // SAFETY: the slices have at least the vectors' lengths, and stay borrowed until the arrays are reset.
        unsafe {
            call!(self.comm, VecPlaceArray(x, input.as_ptr()))?;
            call!(self.comm, VecPlaceArray(y, output.as_mut_ptr()))?;
            let result = operation(x, y);
            call!(self.comm, VecResetArray(x))?;
            call!(self.comm, VecResetArray(y))?;
            result
        }
    }
}

/// Runs `work` on the local parts of two vectors. It must set all of the second.
///
/// # Safety
/// The vectors are valid and distinct.
pub unsafe fn as_slices(
    comm: Comm,
    x: sys::Vec,
    y: sys::Vec,
    work: impl FnOnce(&[f64], &mut [f64]) -> Result<()>,
) -> Result<()> {
    let (mut lengths, mut input, mut output) = ([0; 2], null(), null_mut());
    // SAFETY: each array has its vector's local length and lives until it is restored. An empty one may be null.
    unsafe {
        call!(comm, VecGetLocalSize(x, &mut lengths[0]))?;
        call!(comm, VecGetLocalSize(y, &mut lengths[1]))?;
        call!(comm, VecGetArrayRead(x, &mut input))?;
        call!(comm, VecGetArrayWrite(y, &mut output))?;
        let result = work(
            if lengths[0] == 0 { &[] } else { std::slice::from_raw_parts(input, lengths[0] as usize) },
            if lengths[1] == 0 { &mut [] } else { std::slice::from_raw_parts_mut(output, lengths[1] as usize) },
        );
        call!(comm, VecRestoreArrayRead(x, &mut input))?;
        call!(comm, VecRestoreArrayWrite(y, &mut output))?;
        result
    }
}

/// Runs `work` on the local part of a vector.
///
/// # Safety
/// The vector is valid.
pub unsafe fn in_place(comm: Comm, x: sys::Vec, work: impl FnOnce(&mut [f64]) -> Result<()>) -> Result<()> {
    let (mut length, mut values) = (0, null_mut());
    // SAFETY: as in `as_slices`.
    unsafe {
        call!(comm, VecGetLocalSize(x, &mut length))?;
        call!(comm, VecGetArray(x, &mut values))?;
        let result = work(if length == 0 { &mut [] } else { std::slice::from_raw_parts_mut(values, length as usize) });
        call!(comm, VecRestoreArray(x, &mut values))?;
        result
    }
}
