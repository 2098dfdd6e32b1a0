//! The threads that compute updates.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::scheduler::Pool;
use crate::daemon::status::StreamStatus;
use crate::stream::{Monitor, Report, View};

/// One update of one stream.
pub(super) struct Job {
    pub(super) stream: Arc<str>,
    /// This tells the stream from a later one of the same name.
    pub(super) status: Arc<StreamStatus>,
    pub(super) view: View,
    pub(super) pool: Pool,
}

pub(super) struct FinishedJob {
    pub(super) job: Job,
    /// The monitor and its report, unless the update panicked.
    pub(super) outcome: Option<(Box<Monitor>, Report)>,
    pub(super) cost: Duration,
}

pub(super) struct UpdatePools {
    /// These are indexed by [`Pool`].
    pools: [ThreadPool; 2],
    sender: Sender<FinishedJob>,
    pub(super) finished: Receiver<FinishedJob>,
}

impl UpdatePools {
    pub(super) fn new(threads: usize) -> anyhow::Result<Self> {
        let pool = |name: &'static str| {
            ThreadPoolBuilder::new()
                .num_threads(threads)
                .thread_name(move |i| format!("{name}-{i}"))
                .build()
        };
        // The scheduler starts at most one job for each thread, so a sender never waits.
        let (sender, finished) = crossbeam_channel::bounded(2 * threads);
        Ok(Self {
            pools: [pool("update")?, pool("heavy-update")?],
            sender,
            finished,
        })
    }

    pub(super) fn spawn(&self, job: Job, mut monitor: Box<Monitor>) {
        let sender = self.sender.clone();
        self.pools[job.pool as usize].spawn(move || {
            let start = Instant::now();
            let report = catch_unwind(AssertUnwindSafe(|| monitor.update(&job.view).0)).ok();
            // An error means that the daemon has stopped.
            let _ = sender.send(FinishedJob {
                job,
                outcome: report.map(|report| (monitor, report)),
                cost: start.elapsed(),
            });
        });
    }
}
