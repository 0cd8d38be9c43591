//! Guards against two habits of METIS, which we call directly and through PETSc's factorisations.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ptr::{null, null_mut};

/// The entries of METIS 5's array of options.
const OPTIONS: usize = 40;

unsafe extern "C" {
    fn METIS_SetDefaultOptions(options: *mut i64) -> c_int;
}

/// The width of an index in the METIS that was loaded. A PETSc with 64-bit indices may bring its own under the same name.
pub fn metis_index_bits() -> u32 {
    let mut options = [0; OPTIONS];
    // SAFETY: the call sets `OPTIONS` indices of 32 or 64 bits to -1, and the array holds either.
    unsafe { METIS_SetDefaultOptions(options.as_mut_ptr()) };
    if options[OPTIONS - 1] == 0 { 32 } else { 64 }
}

/// Runs `work`, and then restores the handling of SIGTERM.
///
/// METIS borrows that signal, and returns its handler through `signal`, which drops the flags. The handler would then
/// serve once, and a second SIGTERM would kill a rank while it writes its last checkpoint.
pub fn keeping_sigterm<T>(work: impl FnOnce() -> T) -> T {
    let mut action = MaybeUninit::<libc::sigaction>::uninit();
    // SAFETY: without a new action, the call only stores the present one.
    let is_saved = unsafe { libc::sigaction(libc::SIGTERM, null(), action.as_mut_ptr()) } == 0;
    let result = work();
    if is_saved {
        // SAFETY: the action is the one that the system stored above.
        unsafe { libc::sigaction(libc::SIGTERM, action.as_ptr(), null_mut()) };
    }
    result
}
