//! The threads that compute updates and look for events.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::scheduler::Pool;
use crate::daemon::status::StreamStatus;
use crate::stream::{Draft, Episode, EventInput, EventOutput, Monitor, Timestamp, View};

/// Work on one stream: samples to judge for events, an update, or the one and then the other.
pub(super) struct Job {
    pub(super) stream: Arc<str>,
    /// This tells the stream from a later one of the same name.
    pub(super) status: Arc<StreamStatus>,
    pub(super) events: Option<EventInput>,
    pub(super) view: Option<View>,
    /// Whether the diagram is computed at once, because someone reads every report.
    pub(super) needs_diagram: bool,
    /// Whether the report is kept from subscribers, because it is one of the many in a slow stream's history.
    pub(super) is_quiet: bool,
    /// Whether it counts against the time that slow streams have for extra reports.
    pub(super) is_charged: bool,
    pub(super) pool: Pool,
}

/// What a job gives, unless it panics.
#[derive(Default)]
pub(super) struct Output {
    pub(super) report: Option<Draft>,
    pub(super) episodes: Vec<Episode>,
    /// The highest event score.
    pub(super) event_peak: f64,
}

pub(super) struct FinishedJob {
    pub(super) job: Job,
    /// This is `None` if the job panicked.
    pub(super) outcome: Option<(Box<Monitor>, Output)>,
    pub(super) cost: Duration,
    /// The part of the cost that the update had, if there was one.
    pub(super) update_cost: Option<Duration>,
}

impl Job {
    /// The last point that the job judges, and its time.
    pub(super) fn end(&self) -> (u64, Option<Timestamp>) {
        let view = self
            .view
            .as_ref()
            .map(|view| (view.seq, view.timeline.time(view.seq)));
        view.max(
            self.events
                .as_ref()
                .map(|input| (input.seq(), input.time())),
        )
        .unwrap_or_default()
    }

    fn run(mut self, mut monitor: Box<Monitor>) -> FinishedJob {
        let start = Instant::now();
        let mut update_start = start;
        let work = || {
            let judged = self.events.as_ref().map(|input| monitor.judge(input));
            let EventOutput {
                mut episodes, peak, ..
            } = judged.unwrap_or_default();
            // A new event must not wait for an update, which may have a baseline to learn. The update stays due.
            let first = self
                .events
                .as_ref()
                .map_or(0, |input| input.seq() - input.len());
            if episodes.iter().any(|event| event.raised > first) {
                self.view.take_if(|view| view.scheduled);
            }
            update_start = Instant::now();
            let (report, changes) = self.view.as_ref().map(|view| monitor.update(view)).unzip();
            if let Some(draft) = report.as_ref().filter(|_| self.needs_diagram) {
                draft.analyse();
            }
            episodes.extend(changes.into_iter().flatten());
            Output {
                report,
                episodes,
                event_peak: peak,
            }
        };
        let output = catch_unwind(AssertUnwindSafe(work)).ok();
        FinishedJob {
            outcome: output.map(|output| (monitor, output)),
            cost: start.elapsed(),
            update_cost: self.view.is_some().then(|| update_start.elapsed()),
            job: self,
        }
    }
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
        // The scheduler starts at most two light jobs and one heavy one for each thread, so a sender never waits.
        let (sender, finished) = crossbeam_channel::bounded(3 * threads);
        Ok(Self {
            pools: [pool("update")?, pool("heavy-update")?],
            sender,
            finished,
        })
    }

    pub(super) fn spawn(&self, job: Job, monitor: Box<Monitor>) {
        let sender = self.sender.clone();
        self.pools[job.pool as usize].spawn(move || {
            // An error means that the daemon has stopped.
            let _ = sender.send(job.run(monitor));
        });
    }
}
