//! What the daemon has published. Readers never wait for an update.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_util::{Stream, StreamExt, stream};
use tokio::sync::broadcast::{self, error::RecvError};

use crate::stream::{Report, State};
use crate::words::length;

/// Reports, of all streams together, that a subscriber may fall behind before it misses some.
const SUBSCRIBER_BACKLOG: usize = 1024;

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

/// One stream's place on the board.
pub(super) type Post = Arc<Mutex<Status>>;

pub(crate) struct Board {
    posts: Mutex<BTreeMap<String, Post>>,
    reports: broadcast::Sender<Arc<Report>>,
}

impl Board {
    pub(super) fn new() -> Self {
        Self {
            posts: Mutex::default(),
            reports: broadcast::Sender::new(SUBSCRIBER_BACKLOG),
        }
    }

    pub(super) fn add(&self, stream: &str) -> Post {
        lock(&self.posts)
            .entry(stream.to_owned())
            .or_default()
            .clone()
    }

    pub(super) fn remove(&self, stream: &str) {
        lock(&self.posts).remove(stream);
    }

    pub(super) fn publish(&self, post: &Post, report: Report) {
        let report = Arc::new(report);
        let mut status = lock(post);
        let before = status
            .report
            .replace(report.clone())
            .map_or(State::Warming, |before| before.state);
        status.alerts += u64::from(report.state == State::Alert && before != State::Alert);
        drop(status);
        if report.state != before {
            log_change(&report);
        }
        // An error means only that nobody is subscribed.
        let _ = self.reports.send(report);
    }

    pub(super) fn status(&self, stream: &str) -> Option<Status> {
        lock(&self.posts).get(stream).map(|post| lock(post).clone())
    }

    /// Every stream, by name.
    pub(super) fn statuses(&self) -> Vec<(String, Status)> {
        lock(&self.posts)
            .iter()
            .map(|(stream, post)| (stream.clone(), lock(post).clone()))
            .collect()
    }

    /// Every report from now on. A subscriber that falls behind misses the oldest.
    pub(crate) fn subscribe(&self) -> impl Stream<Item = Arc<Report>> + Send + use<> {
        stream::unfold(self.reports.subscribe(), |mut reports| async {
            loop {
                match reports.recv().await {
                    Ok(report) => return Some((report, reports)),
                    Err(RecvError::Lagged(_)) => {}
                    Err(RecvError::Closed) => return None,
                }
            }
        })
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

fn log_change(report: &Report) {
    let (stream, seq, state) = (&*report.stream, report.seq, report.state.name());
    let (shape, support) = (length(report.scores.shape), length(report.scores.support));
    match (report.state, &report.explanation) {
        (_, Some(why)) => tracing::warn!(stream, seq, state, %shape, %support, "{}", why.summary),
        (State::Stale, _) => tracing::warn!(stream, seq, state, "no samples are arriving"),
        (State::Warming, _) => tracing::info!(stream, seq, state, "learning the baseline"),
        _ => {
            tracing::info!(stream, seq, state, %shape, %support, "the stream is like its baseline")
        }
    }
}
