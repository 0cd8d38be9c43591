//! Turns PETSc's error codes into errors that carry its message.

use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::null_mut;
use std::time::Duration;

use super::sys;
use crate::parallel::{Comm, print_diagnostic};
use crate::{Error, Result};

thread_local! {
    /// The message of the innermost failed call.
    static MESSAGE: RefCell<String> = const { RefCell::new(String::new()) };
}

/// The text behind a pointer from PETSc.
///
/// # Safety
/// The pointer is null, or points to a terminated string.
pub unsafe fn text(pointer: *const c_char) -> String {
    if pointer.is_null() {
        String::new()
    } else {
        // SAFETY: by this function's contract.
        unsafe { CStr::from_ptr(pointer) }.to_string_lossy().trim().to_owned()
    }
}

/// The error handler: it keeps the message, where PETSc's own would print a traceback on every rank.
pub unsafe extern "C" fn record(
    _: sys::MPI_Comm,
    _: c_int,
    _: *const c_char,
    _: *const c_char,
    code: sys::PetscErrorCode,
    kind: sys::PetscErrorType,
    message: *const c_char,
    _: *mut c_void,
) -> sys::PetscErrorCode {
    if kind == sys::PETSC_ERROR_INITIAL {
        // SAFETY: PETSc passes a terminated string or null.
        MESSAGE.set(unsafe { text(message) });
    }
    code
}

/// Passes on an error that all ranks have met. If some have not, they wait in a collective for ever, so the job aborts.
pub fn check(comm: Comm, call: &'static str, code: sys::PetscErrorCode) -> Result<()> {
    if code == 0 {
        return Ok(());
    }
    let mut cause = MESSAGE.take();
    if cause.is_empty() {
        let mut generic = std::ptr::null();
        // SAFETY: PETSc stores null or a pointer to a static string.
        cause = unsafe {
            sys::PetscErrorMessage(code, &mut generic, null_mut());
            text(generic)
        };
    }
    let error = Error::Library { call, cause };
    if !comm.all_arrive(Duration::from_secs(3)) {
        print_diagnostic(format_args!("error: on rank {}, {error}", comm.rank()));
        comm.abort(1);
    }
    Err(error)
}

/// Calls a PETSc function and checks its code. It needs an `unsafe` block around it.
macro_rules! call {
    ($comm:expr, $function:ident($($argument:expr),* $(,)?)) => {
        $crate::petsc::error::check($comm, stringify!($function), $crate::petsc::sys::$function($($argument),*))
    };
}
pub(super) use call;

/// Defines an owner of one reference to a PETSc object.
macro_rules! handle {
    ($name:ident, $raw:ident, $destroy:ident) => {
        pub(super) struct $name(pub(super) sys::$raw);

        impl Drop for $name {
            fn drop(&mut self) {
                let mut finalized = sys::PetscBool::default();
                // SAFETY: the handle is null or owns a reference, which is given up once, while PETSc still runs.
                unsafe {
                    sys::PetscFinalized(&mut finalized);
                    if finalized == sys::PetscBool::default() {
                        sys::$destroy(&mut self.0);
                    }
                }
            }
        }
    };
}
pub(super) use handle;
