//! Lets the time loop watch a long solve, and end it early.

use std::cell::Cell;
use std::ptr::NonNull;

use crate::{Error, Result};

/// What a solver is about to do.
#[derive(Clone, Copy, Debug)]
pub enum Activity {
    /// The Krylov iteration of this number.
    Iteration(usize),
    /// A factorisation or the like, which cannot be interrupted, and should take this long.
    Factorisation { seconds: f64 },
}

/// Says whether to give the solve up. It is collective, and its answer is the same on all ranks.
pub type Watcher<'a> = dyn FnMut(Activity) -> bool + 'a;

thread_local! {
    static WATCHER: Cell<Option<NonNull<Watcher<'static>>>> = const { Cell::new(None) };
}

/// Runs `work`, whose solvers report to `watcher`.
pub fn watched<T>(watcher: &mut Watcher, work: impl FnOnce() -> T) -> T {
    struct Restore(Option<NonNull<Watcher<'static>>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            WATCHER.set(self.0);
        }
    }
    // SAFETY: the watcher's lifetime is hidden only until `Restore` is dropped, which a panic does too.
    let hidden = unsafe { std::mem::transmute::<NonNull<Watcher>, NonNull<Watcher<'static>>>(watcher.into()) };
    let _restore = Restore(WATCHER.replace(Some(hidden)));
    work()
}

/// Fails if the watcher gives the solve up. Collective.
pub fn report(activity: Activity) -> Result<()> {
    let Some(mut watcher) = WATCHER.take() else { return Ok(()) };
    // SAFETY: the watcher lives while it is set, and taking it out makes this the only reference to it.
    let gives_up = unsafe { watcher.as_mut()(activity) };
    WATCHER.set(Some(watcher));
    if gives_up { Err(Error::Failed("the solve was interrupted".into())) } else { Ok(()) }
}
