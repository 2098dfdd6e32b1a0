//! State on disk: a log that is written before a sample is acknowledged, and snapshots that bound it.

mod folder;
#[cfg(any(test, feature = "internals"))]
pub(crate) mod probe;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};

use super::{context::Context, error::Unavailable, health::Check};
use crate::state::{Record, StreamSnapshot, format};
use folder::Folder;

/// Holds a name for the daemon that uses the folder.
const ID_FILE: &str = "id";
const WRITABLE: Check = Check::new("state", "writable");
/// How often the log is flushed to the disk, and a failing folder is tried again. It bounds what a
/// power cut can lose.
const PERIOD: Duration = Duration::from_secs(1);
/// A log is replaced by a snapshot once it is larger than both this and the last snapshot. A log of
/// this size is read back in a fraction of a second.
const LOG_BYTES: u64 = 16 << 20;

/// The name that the daemon which uses this folder keeps across restarts.
pub(super) fn daemon_id(folder: &Path) -> Option<String> {
    crate::formats::read_file(&folder.join(ID_FILE))
        .ok()
        .filter(|id| !id.is_empty())
}

pub(super) struct Store {
    context: Arc<Context>,
    folder: Folder,
    _lock: File,
    /// The newest snapshot that is known to be whole.
    base: u64,
    generation: u64,
    /// The open log. After a failed write this is an error, until a snapshot has made up for the gap.
    log: Result<Arc<File>, Unavailable>,
    log_bytes: u64,
    flushed_bytes: u64,
    snapshot_bytes: u64,
    flush: Option<JoinHandle<io::Result<()>>>,
    /// The thread that writes a snapshot, and gives its size.
    snapshot: Option<JoinHandle<io::Result<u64>>>,
    /// When the next flush, or the next try after a failure, may start.
    due: Instant,
}

impl Store {
    /// Also gives the streams that were stored. The store is usable once it has been maintained.
    pub(super) fn open(path: &Path, context: Arc<Context>) -> Result<(Self, Vec<StreamSnapshot>)> {
        let failed = || format!("cannot use the state folder {}", path.display());
        let (folder, lock) = Folder::lock(path).with_context(failed)?;
        let found = folder.recover().with_context(failed)?;
        context.metrics.damaged.inc_by(found.damaged);
        tracing::info!(streams = found.streams.len(), "state restored");
        let store = Self {
            context,
            folder,
            _lock: lock,
            base: found.base,
            generation: found.generation,
            log: Err(Unavailable("the state folder is being opened".to_owned())),
            log_bytes: 0,
            flushed_bytes: 0,
            snapshot_bytes: 0,
            flush: None,
            snapshot: None,
            due: Instant::now(),
        };
        Ok((store, found.streams.into_values().collect()))
    }

    /// Once this returns, the records survive the end of the process.
    pub(super) fn append<'a>(
        &mut self,
        records: impl IntoIterator<Item = Record<'a>>,
    ) -> Result<(), Unavailable> {
        let (mut log, mut bytes) = (self.log.clone()?, Vec::new());
        records
            .into_iter()
            .for_each(|record| format::append(&mut bytes, &record));
        if let Err(error) = log.write_all(&bytes) {
            // What was refused must not come back after a restart.
            let _ = log.set_len(format::header().len() as u64 + self.log_bytes);
            return Err(self.fail(&error));
        }
        self.log_bytes += bytes.len() as u64;
        Ok(())
    }

    fn fail(&mut self, error: &io::Error) -> Unavailable {
        let cause = Unavailable(format!("cannot write to the state folder: {error}"));
        self.context.metrics.write_failures.inc();
        self.context
            .health
            .set_fault(WRITABLE, Some(cause.to_string()));
        self.log = Err(cause.clone());
        cause
    }

    /// Does what is due: a flush, a snapshot, or another try after a failure.
    pub(super) fn maintain(&mut self, streams: impl FnOnce() -> Vec<StreamSnapshot>) {
        let (limit, began) = (LOG_BYTES.max(self.snapshot_bytes), Instant::now());
        // A disk that cannot keep up slows the senders, or the log would grow without bound.
        self.collect(self.log_bytes >= 4 * limit || self.log.is_err());
        let is_due = began >= self.due;
        let outcome = match self.log.clone() {
            Err(_) if is_due && self.snapshot.is_none() => {
                let outcome = self.restart(&streams());
                // A large snapshot can take long to fail, and the streams need this thread too.
                let rest = if outcome.is_err() {
                    PERIOD.max(10 * began.elapsed())
                } else {
                    PERIOD
                };
                self.due = Instant::now() + rest;
                outcome
            }
            Ok(log) if self.log_bytes > limit && self.snapshot.is_none() => {
                self.rotate(log, streams())
            }
            Ok(log) if is_due && self.log_bytes > self.flushed_bytes && self.flush.is_none() => {
                let new_in = (self.flushed_bytes == 0).then(|| self.folder.clone());
                (self.flushed_bytes, self.due) = (self.log_bytes, began + PERIOD);
                spawn(move || {
                    log.sync_data()
                        .and_then(|()| new_in.map_or(Ok(()), |folder| folder.sync()))
                })
                .map(|work| self.flush = Some(work))
            }
            _ => Ok(()),
        };
        outcome.err().map(|error| self.fail(&error));
    }

    /// Takes the outcomes of the work in the background: of all of it, if it `waits`.
    fn collect(&mut self, waits: bool) {
        if let Some(Err(error)) = outcome(&mut self.flush, waits) {
            self.fail(&error);
        }
        match outcome(&mut self.snapshot, waits) {
            Some(Ok(size)) => (self.base, self.snapshot_bytes) = (self.generation, size),
            Some(Err(error)) => drop(self.fail(&error)),
            None => {}
        }
    }

    fn next_log(&mut self) -> io::Result<()> {
        self.log = Ok(Arc::new(self.folder.start_log(self.generation + 1)?));
        (self.generation, self.log_bytes, self.flushed_bytes) = (self.generation + 1, 0, 0);
        Ok(())
    }

    /// The logs are complete, so the snapshot can be written while the next one fills.
    fn rotate(&mut self, old: Arc<File>, streams: Vec<StreamSnapshot>) -> io::Result<()> {
        self.next_log()?;
        let (folder, generation, base) = (self.folder.clone(), self.generation, self.base);
        spawn(move || {
            old.sync_data()
                .and_then(|()| folder.snapshot(generation, &streams, base))
        })
        .map(|work| self.snapshot = Some(work))
    }

    /// The logs may lack something, so nothing can follow them until a snapshot is safe.
    fn restart(&mut self, streams: &[StreamSnapshot]) -> io::Result<()> {
        self.snapshot_bytes = self
            .folder
            .snapshot(self.generation + 1, streams, self.base)?;
        self.next_log()?;
        self.base = self.generation;
        self.folder.sync()?;
        self.context.health.set_fault(WRITABLE, None);
        Ok(())
    }

    pub(super) fn close(mut self, streams: Vec<StreamSnapshot>) {
        self.collect(true);
        let flushed = self.log.as_ref().map_or(Ok(()), |log| log.sync_data());
        self.folder
            .snapshot(self.generation + 1, &streams, self.base)
            .and(flushed)
            .err()
            .map(|error| self.fail(&error));
    }
}

fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    std::thread::Builder::new()
        .name("state".to_owned())
        .spawn(work)
}

fn outcome<T>(work: &mut Option<JoinHandle<io::Result<T>>>, waits: bool) -> Option<io::Result<T>> {
    let ended = work.take_if(|work| waits || work.is_finished())?.join();
    Some(ended.unwrap_or_else(|_| Err(io::Error::other("the writer failed"))))
}
