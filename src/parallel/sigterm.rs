//! Keeps SIGTERM from METIS, which we call directly and through factorisations.
//!
//! METIS takes that signal for an error of its own while it runs, and jumps out of whatever it was doing. Afterwards it
//! returns our handler through `signal`, which drops the flags, so that a second SIGTERM would kill the rank.

use std::mem::MaybeUninit;
use std::ptr::{null, null_mut};

/// Runs `work` with SIGTERM held back, and delivers it afterwards to the handler that was in place before.
///
/// Threads that start within `work` never get the signal. All threads but the main one must start so, or the system
/// would hand it to them while the main thread is in METIS.
pub fn deferring_sigterm<T>(work: impl FnOnce() -> T) -> T {
    let (mut action, mut only, mut mask) = (MaybeUninit::uninit(), MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: the calls store the present action and mask, and cannot fail for a valid signal.
    unsafe {
        libc::sigemptyset(only.as_mut_ptr());
        libc::sigaddset(only.as_mut_ptr(), libc::SIGTERM);
        libc::pthread_sigmask(libc::SIG_BLOCK, only.as_ptr(), mask.as_mut_ptr());
        libc::sigaction(libc::SIGTERM, null(), action.as_mut_ptr());
    }
    let result = work();
    // SAFETY: the action and the mask are those that the system stored above.
    unsafe {
        libc::sigaction(libc::SIGTERM, action.as_ptr(), null_mut());
        libc::pthread_sigmask(libc::SIG_SETMASK, mask.as_ptr(), null_mut());
    }
    result
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicBool, Ordering};

    use signal_hook::low_level::raise;

    use super::*;

    #[test]
    fn a_signal_waits_for_our_handler() -> std::io::Result<()> {
        extern "C" fn thief(_: libc::c_int) {}
        let seen = Arc::new(AtomicBool::new(false));
        signal_hook::flag::register(libc::SIGTERM, seen.clone())?;
        deferring_sigterm(|| {
            // SAFETY: the handler does nothing.
            unsafe { libc::signal(libc::SIGTERM, thief as extern "C" fn(_) as libc::sighandler_t) };
            raise(libc::SIGTERM)
        })?;
        assert!(seen.swap(false, Ordering::SeqCst));
        raise(libc::SIGTERM)?;
        assert!(seen.load(Ordering::SeqCst));
        Ok(())
    }
}
