//! A closure that a program has put in the place of an expression.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use super::At;

/// From a point and a time to a vector. A scalar is its first component.
pub type Closure = Arc<dyn Fn([f64; 3], f64) -> [f64; 3] + Send + Sync>;

/// It changes behind a shared reference, since a running scheme holds on to its case.
#[derive(Default)]
pub struct Replacement {
    /// Spares the expressions of an ordinary run the lock.
    is_set: AtomicBool,
    /// The closure, and which of its components this is.
    closure: RwLock<Option<(Closure, usize)>>,
}

impl Replacement {
    pub fn set(&self, closure: Closure, component: usize) {
        *self.closure.write().unwrap_or_else(PoisonError::into_inner) = Some((closure, component));
        self.is_set.store(true, Ordering::Release);
    }

    #[inline]
    pub fn is_set(&self) -> bool {
        self.is_set.load(Ordering::Acquire)
    }

    #[inline(never)]
    fn call(&self, at: &At) -> Option<([f64; 3], usize)> {
        let slot = self.closure.read().unwrap_or_else(PoisonError::into_inner);
        slot.as_ref().map(|(closure, component)| (closure(at.x, at.t), *component))
    }

    #[inline]
    pub fn vector(&self, at: &At) -> Option<[f64; 3]> {
        if self.is_set() { self.call(at).map(|(vector, _)| vector) } else { None }
    }

    #[inline]
    pub fn component(&self, at: &At) -> Option<f64> {
        if self.is_set() { self.call(at).map(|(vector, component)| vector[component]) } else { None }
    }
}

impl Clone for Replacement {
    fn clone(&self) -> Self {
        let closure = self.closure.read().unwrap_or_else(PoisonError::into_inner).clone();
        Self { is_set: closure.is_some().into(), closure: closure.into() }
    }
}

impl std::fmt::Debug for Replacement {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Replacement").field(&self.is_set()).finish()
    }
}
