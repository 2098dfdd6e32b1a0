//! Locking that does not spread a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// No code that holds one of the daemon's locks leaves its data half changed.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
