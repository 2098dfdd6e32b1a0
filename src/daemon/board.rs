//! What the daemon has published. Readers never wait for an update.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;
use tokio::sync::Notify;
use tokio::sync::broadcast::{self, error::RecvError};

use crate::stream::{Report, State};
use crate::words::length;

/// Reports, of all streams together, that a subscriber may fall behind before it misses some.
const SUBSCRIBER_BACKLOG: usize = 1024;
/// Reports of each stream that the page plots.
const HISTORY: usize = 300;

/// No code that holds one of the daemon's locks leaves its data half changed.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Clone, Default)]
pub(crate) struct Status {
    pub(crate) points: u64,
    pub(crate) updates: u64,
    pub(crate) skipped: u64,
    pub(crate) failures: u64,
    pub(crate) alerts: u64,
    pub(crate) report: Option<Arc<Report>>,
}

impl Status {
    pub(super) fn state(&self) -> State {
        self.report
            .as_ref()
            .map_or(State::Warming, |report| report.state)
    }
}

/// What the page plots of a report.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Moment {
    seq: u64,
    score: f32,
    q: u32,
    state: State,
}

/// One stream's place on the board.
#[derive(Default)]
pub(super) struct Post {
    pub(super) status: Mutex<Status>,
    history: Mutex<VecDeque<Moment>>,
    /// Told of each finished update.
    pub(super) updated: Notify,
}

pub(crate) struct Board {
    posts: Mutex<BTreeMap<String, Arc<Post>>>,
    reports: broadcast::Sender<Arc<Report>>,
    /// Apart from the others, which would crowd them out.
    changes: broadcast::Sender<Arc<Report>>,
    /// Among workers, until when this one is sure of its streams. It is checked at each use, because
    /// a process that was paused learns only later that it has lost them.
    entitled_until: Mutex<Option<Instant>>,
}

impl Board {
    pub(super) fn new() -> Self {
        let [reports, changes] = [SUBSCRIBER_BACKLOG; 2].map(broadcast::Sender::new);
        Self {
            posts: Mutex::default(),
            reports,
            changes,
            entitled_until: Mutex::default(),
        }
    }

    pub(super) fn entitle_until(&self, end: Instant) {
        *lock(&self.entitled_until) = Some(end);
    }

    pub(super) fn is_entitled(&self) -> bool {
        lock(&self.entitled_until).is_none_or(|end| Instant::now() < end)
    }

    pub(super) fn add(&self, stream: &str) -> Arc<Post> {
        lock(&self.posts)
            .entry(stream.to_owned())
            .or_default()
            .clone()
    }

    pub(super) fn remove(&self, stream: &str) {
        lock(&self.posts).remove(stream);
    }

    pub(super) fn publish(&self, post: &Post, report: Report) {
        if !self.is_entitled() {
            return;
        }
        let report = Arc::new(report);
        let mut status = lock(&post.status);
        let before = status.state();
        status.report = Some(report.clone());
        status.alerts += u64::from(report.state == State::Alert && before != State::Alert);
        drop(status);
        let mut history = lock(&post.history);
        let excess = (history.len() + 1).saturating_sub(HISTORY);
        history.drain(..excess);
        history.push_back(Moment {
            seq: report.seq,
            score: report.score.min(1e30) as f32,
            q: report.analysis.q as u32,
            state: report.state,
        });
        // An error means only that nobody is subscribed.
        if report.state != before {
            log_change(&report);
            let _ = self.changes.send(report.clone());
        }
        let _ = self.reports.send(report);
    }

    pub(super) fn status(&self, stream: &str) -> Option<Status> {
        lock(&self.posts)
            .get(stream)
            .filter(|_| self.is_entitled())
            .map(|post| lock(&post.status).clone())
    }

    pub(super) fn history(&self, stream: &str) -> Option<VecDeque<Moment>> {
        lock(&self.posts)
            .get(stream)
            .map(|post| lock(&post.history).clone())
    }

    /// Every stream, by name.
    pub(super) fn statuses(&self) -> Vec<(String, Status)> {
        let is_entitled = self.is_entitled();
        lock(&self.posts)
            .iter()
            .filter(|_| is_entitled)
            .map(|(stream, post)| (stream.clone(), lock(&post.status).clone()))
            .collect()
    }

    /// Every report from now on.
    pub(crate) fn subscribe(&self) -> impl Stream<Item = Arc<Report>> + Send + use<> {
        receive(self.reports.subscribe())
    }

    /// Every report from now on that has another state than the one before it.
    pub(super) fn changes(&self) -> impl Stream<Item = Arc<Report>> + Send + use<> {
        receive(self.changes.subscribe())
    }

    /// A stream's latest report, then each new one. The stream need not exist yet.
    pub(super) fn follow(&self, stream: String) -> impl Stream<Item = Arc<Report>> + Send + use<> {
        let later = self.subscribe();
        let latest = self.status(&stream).and_then(|status| status.report);
        let sent = latest.clone();
        let is_new = move |report: &Arc<Report>| {
            report.stream == stream && !sent.as_ref().is_some_and(|sent| Arc::ptr_eq(sent, report))
        };
        stream::iter(latest).chain(later.filter(move |report| std::future::ready(is_new(report))))
    }
}

/// A subscriber that falls behind misses the oldest reports, and holds up no one.
fn receive(reports: broadcast::Receiver<Arc<Report>>) -> impl Stream<Item = Arc<Report>> + Send {
    stream::unfold(reports, |mut reports| async {
        loop {
            match reports.recv().await {
                Ok(report) => return Some((report, reports)),
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return None,
            }
        }
    })
}

fn log_change(report: &Report) {
    let (stream, seq, state) = (&*report.stream, report.seq, report.state.name());
    let scores: Vec<String> = report
        .scores
        .named()
        .map(|(name, score)| format!("{name} {}", length(score)))
        .collect();
    let scores = scores.join(", ");
    match (report.state, &report.explanation) {
        (_, Some(why)) => tracing::warn!(stream, seq, state, scores, "{}", why.summary),
        (State::Stale, _) => tracing::warn!(stream, seq, state, "no samples are arriving"),
        (State::Warming, _) => tracing::info!(stream, seq, state, "learning the baseline"),
        _ => {
            tracing::info!(
                stream,
                seq,
                state,
                scores,
                "the stream is like its baseline"
            )
        }
    }
}
