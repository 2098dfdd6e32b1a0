//! The latest status of every stream, and subscriptions to it. Readers never wait for an update.

use std::collections::{BTreeMap, VecDeque};
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;
use tokio::sync::Notify;
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::time::Instant;

use super::error::Unavailable;
use super::sync::lock;
use crate::stream::{Report, State};
use crate::words::length;

/// Reports, of all streams together, that a subscriber may fall behind before it misses some.
/// This is some seconds of the most that two cores produce.
const SUBSCRIBER_BACKLOG: usize = 1024;
/// Reports of each stream that the page plots: about one for every two pixels.
const HISTORY: usize = 300;
/// How long a request waits for the first report of a new stream. That report starts after half a
/// second, and this leaves room for a busy daemon.
const FIRST_REPORT: Duration = Duration::from_secs(3);

/// A stream's counters and latest report at one moment.
#[derive(Clone, Default)]
pub(crate) struct StatusSnapshot {
    pub(crate) points: u64,
    pub(crate) updates: u64,
    pub(crate) skipped: u64,
    pub(crate) failures: u64,
    pub(crate) alerts: u64,
    pub(crate) report: Option<Arc<Report>>,
}

impl StatusSnapshot {
    pub(super) fn state(&self) -> State {
        self.report
            .as_ref()
            .map_or(State::Warming, |report| report.state)
    }
}

/// What the page plots of a report.
#[derive(Clone, Copy, Serialize)]
pub(super) struct HistoryPoint {
    seq: u64,
    score: f32,
    q: u32,
    state: State,
}

/// What is published of one stream. The engine writes it, and everyone else reads it.
#[derive(Default)]
pub(super) struct StreamStatus {
    pub(super) current: Mutex<StatusSnapshot>,
    history: Mutex<VecDeque<HistoryPoint>>,
    /// This is notified whenever an update finishes.
    pub(super) updated: Notify,
}

pub(crate) struct StatusRegistry {
    streams: Mutex<BTreeMap<String, Arc<StreamStatus>>>,
    reports: broadcast::Sender<Arc<Report>>,
    /// Changes of state have a channel of their own, because other reports would crowd them out.
    changes: broadcast::Sender<Arc<Report>>,
    /// Among workers, until when this one is sure of its streams. It is checked at each use, because
    /// a process that was paused learns only later that it has lost them.
    lease_end: Mutex<Option<Instant>>,
}

impl StatusRegistry {
    pub(super) fn new() -> Self {
        let [reports, changes] = [SUBSCRIBER_BACKLOG; 2].map(broadcast::Sender::new);
        Self {
            streams: Mutex::default(),
            reports,
            changes,
            lease_end: Mutex::default(),
        }
    }

    pub(super) fn set_lease_end(&self, end: Instant) {
        *lock(&self.lease_end) = Some(end);
    }

    pub(super) fn holds_lease(&self) -> bool {
        lock(&self.lease_end).is_none_or(|end| Instant::now() < end)
    }

    pub(super) fn add(&self, stream: &str) -> Arc<StreamStatus> {
        lock(&self.streams)
            .entry(stream.to_owned())
            .or_default()
            .clone()
    }

    pub(super) fn remove(&self, stream: &str) {
        lock(&self.streams).remove(stream);
    }

    pub(super) fn publish(&self, status: &StreamStatus, report: Report) {
        if !self.holds_lease() {
            return;
        }
        let report = Arc::new(report);
        let mut current = lock(&status.current);
        let before = current.state();
        current.report = Some(report.clone());
        current.alerts += u64::from(report.state == State::Alert && before != State::Alert);
        drop(current);
        let mut history = lock(&status.history);
        let excess = (history.len() + 1).saturating_sub(HISTORY);
        history.drain(..excess);
        history.push_back(HistoryPoint {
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

    pub(super) fn get(&self, stream: &str) -> Option<StatusSnapshot> {
        lock(&self.streams)
            .get(stream)
            .filter(|_| self.holds_lease())
            .map(|status| lock(&status.current).clone())
    }

    pub(super) fn history(&self, stream: &str) -> Option<VecDeque<HistoryPoint>> {
        lock(&self.streams)
            .get(stream)
            .map(|status| lock(&status.history).clone())
    }

    /// Every stream, by name.
    pub(super) fn all(&self) -> Vec<(String, StatusSnapshot)> {
        let holds_lease = self.holds_lease();
        lock(&self.streams)
            .iter()
            .filter(|_| holds_lease)
            .map(|(stream, status)| (stream.clone(), lock(&status.current).clone()))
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

    /// The latest report, unless there is no such stream.
    pub(super) async fn latest(&self, stream: String) -> Result<Option<Arc<Report>>, Unavailable> {
        if self.get(&stream).is_none() {
            return Ok(None);
        }
        let first = tokio::time::timeout(FIRST_REPORT, pin!(self.follow(stream)).next()).await;
        first.map_err(|_| Unavailable("the first report is still being computed".to_owned()))
    }

    /// A stream's latest report, then each new one. The stream need not exist yet.
    pub(super) fn follow(&self, stream: String) -> impl Stream<Item = Arc<Report>> + Send + use<> {
        let later = self.subscribe();
        let latest = self.get(&stream).and_then(|status| status.report);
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
