//! Runs work on other threads, while the caller's lets go of the GIL and listens for Ctrl-C.
//!
//! Each call has a pool to itself, so that interrupting it ends no other. Rayon's global pool would hang after a fork.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

const SIGNAL_PERIOD: Duration = Duration::from_millis(50);
/// Starting threads takes as long as a small diagram, so this many pools are kept between calls.
const MAX_IDLE: usize = 4;

static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

struct Pool {
    threads: rayon::ThreadPool,
    /// Setting this makes the work on them unwind.
    abort: Arc<AtomicBool>,
    process: u32,
}

impl Pool {
    /// The GIL is held here and in [`Self::release`], so that no fork can happen while the list is locked.
    fn acquire(_: Python<'_>) -> PyResult<Self> {
        while let Some(pool) = IDLE.lock().unwrap_or_else(PoisonError::into_inner).pop() {
            if pool.process == std::process::id() {
                return Ok(pool);
            }
            // Its threads stayed in the parent, and may have held its locks.
            std::mem::forget(pool);
        }
        let abort = Arc::new(AtomicBool::new(false));
        let watched = abort.clone();
        let threads = rayon::ThreadPoolBuilder::new()
            .start_handler(move |_| shapewatch::bindings::watch(watched.clone()))
            .build()
            .map_err(|cause| PyOSError::new_err(format!("cannot start threads: {cause}")))?;
        Ok(Self {
            threads,
            abort,
            process: std::process::id(),
        })
    }

    fn release(self, _: Python<'_>) {
        let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
        if idle.len() < MAX_IDLE && !self.abort.load(Relaxed) {
            idle.push(self);
        }
    }
}

/// Runs work that owns all it changes, so that Ctrl-C can end it anywhere.
pub(crate) fn run<T: Send>(py: Python<'_>, work: impl FnOnce() -> T + Send) -> PyResult<T> {
    run_until(py, None, work)
}

/// Runs work that Ctrl-C ends by setting `stop`, or if there is none by unwinding it.
pub(crate) fn run_until<T: Send>(
    py: Python<'_>,
    stop: Option<&AtomicBool>,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    let pool = Pool::acquire(py)?;
    let outcome = py.detach(|| {
        pool.threads.in_place_scope(|scope| {
            let (sender, receiver) = sync_channel(1);
            scope.spawn(move |_| drop(sender.send(catch_unwind(AssertUnwindSafe(work)))));
            loop {
                match receiver.recv_timeout(SIGNAL_PERIOD) {
                    Ok(outcome) => return Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic))),
                    Err(RecvTimeoutError::Disconnected) => unreachable!("the work always sends"),
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())
                        .inspect_err(|_| stop.unwrap_or(&pool.abort).store(true, Relaxed))?,
                }
            }
        })
    });
    pool.release(py);
    outcome
}
