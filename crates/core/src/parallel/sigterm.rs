//! Keeps SIGTERM from METIS, which we call directly and through factorisations.
//!
//! METIS takes that signal for an error of its own while it runs, and jumps out of whatever it was doing. Afterwards it
//! returns our handler through `signal`, which drops the flags, so that a second SIGTERM would kill the rank.

use std::mem::MaybeUninit;
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

fn only_sigterm() -> libc::sigset_t {
    let mut set = MaybeUninit::uninit();
    // SAFETY: the first call initialises the set.
    unsafe {
        libc::sigemptyset(set.as_mut_ptr());
        libc::sigaddset(set.as_mut_ptr(), libc::SIGTERM);
        set.assume_init()
    }
}

/// Blocks or unblocks SIGTERM for this thread and those that it starts, and returns whether it was blocked.
pub fn block_sigterm(block: bool) -> bool {
    let (how, mut before) = (if block { libc::SIG_BLOCK } else { libc::SIG_UNBLOCK }, only_sigterm());
    // SAFETY: both sets are initialised.
    unsafe {
        libc::pthread_sigmask(how, &only_sigterm(), &mut before);
        libc::sigismember(&before, libc::SIGTERM) == 1
    }
}

/// From now on a thread of its own takes SIGTERM and sets `flag`, whatever handler is in place. It gets the signal
/// only if the threads that already run have it blocked.
pub fn await_sigterm(flag: Arc<AtomicBool>) {
    block_sigterm(true);
    let wait = move || {
        // SAFETY: the set is initialised, and the call only stores the signal's number.
        while unsafe { libc::sigwait(&only_sigterm(), &mut 0) } == 0 {
            flag.store(true, Ordering::Relaxed);
        }
    };
    if std::thread::Builder::new().spawn(wait).is_err() {
        block_sigterm(false);
    }
}

/// Runs `work` with SIGTERM held back from this thread, and then restores the handler that was in place. This guards a
/// program that uses the library, and so has no `await_sigterm`. Threads that start within `work` never get the signal.
pub fn deferring_sigterm<T>(work: impl FnOnce() -> T) -> T {
    let (was_blocked, mut action) = (block_sigterm(true), MaybeUninit::uninit());
    // SAFETY: without a new action, the call only stores the present one. It cannot fail for a valid signal.
    unsafe { libc::sigaction(libc::SIGTERM, null(), action.as_mut_ptr()) };
    let result = work();
    // SAFETY: the action is the one that the system stored above.
    unsafe { libc::sigaction(libc::SIGTERM, action.as_ptr(), null_mut()) };
    block_sigterm(was_blocked);
    result
}

#[cfg(test)]
mod tests {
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
