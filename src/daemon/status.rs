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

use super::episodes::{EpisodeHistory, News, RecordedEpisode};
use super::error::Unavailable;
use super::sync::lock;
use crate::stream::{Episode, EpisodeKind, Report, State};
use crate::words::length;

/// Reports, of all streams together, that a subscriber may fall behind before it misses some.
/// This is some seconds of the most that two cores produce.
const SUBSCRIBER_BACKLOG: usize = 1024;
/// The most episodes in one answer, and the number when a client names none.
pub(super) const MAX_EPISODES_LISTED: usize = 10_000;
pub(super) const DEFAULT_EPISODES_LISTED: usize = 100;
/// Reports of each stream that the page plots: about one for every two pixels.
const HISTORY: usize = 300;
/// How long a request waits for the first report of a new stream. That report starts after half a
/// second, and this leaves room for a busy daemon.
const FIRST_REPORT: Duration = Duration::from_secs(3);

/// An event score is exported for one to two of these. It is the longest scrape interval that works
/// with Prometheus's default lookback of five minutes.
const PEAK_PERIOD: Duration = Duration::from_secs(120);

/// A stream's counters and latest report at one moment.
#[derive(Clone, Default)]
pub(crate) struct StatusSnapshot {
    pub(crate) points: u64,
    pub(crate) updates: u64,
    pub(crate) skipped: u64,
    pub(crate) failures: u64,
    pub(crate) alerts: u64,
    pub(crate) report: Option<Arc<Report>>,
    /// This is `None` if events are turned off.
    pub(super) events: Option<EventSummary>,
}

/// Where a stream stands with events, which are judged between reports too.
#[derive(Clone, Copy, Default)]
pub(super) struct EventSummary {
    pub(super) is_active: bool,
    pub(super) count: u64,
    /// The samples that were judged only coarsely, or not at all, because they came too fast.
    pub(super) thinned: u64,
    /// The highest score of the last period and of the present one, and when that began.
    peaks: [f64; 2],
    period_start: Option<std::time::Instant>,
}

impl EventSummary {
    pub(super) fn note_score(&mut self, score: f64, now: std::time::Instant) {
        let age = now - *self.period_start.get_or_insert(now);
        if age >= PEAK_PERIOD {
            let last = if age < 2 * PEAK_PERIOD {
                self.peaks[1]
            } else {
                0.0
            };
            (self.peaks, self.period_start) = ([last, 0.0], Some(now));
        }
        self.peaks[1] = self.peaks[1].max(score);
    }

    pub(super) fn recent_peak(&self) -> f64 {
        self.peaks[0].max(self.peaks[1])
    }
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
    pub(super) episodes: Mutex<EpisodeHistory>,
    /// This is notified whenever an update finishes.
    pub(super) updated: Notify,
}

pub(crate) struct StatusRegistry {
    streams: Mutex<BTreeMap<String, Arc<StreamStatus>>>,
    reports: broadcast::Sender<Arc<Report>>,
    /// Changes of state have a channel of their own, because other reports would crowd them out.
    changes: broadcast::Sender<Arc<Report>>,
    /// The starts and ends of episodes.
    episodes: broadcast::Sender<Arc<Episode>>,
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
            episodes: broadcast::Sender::new(SUBSCRIBER_BACKLOG),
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

    /// Records an episode, and announces its start or end.
    pub(super) fn publish_episode(&self, status: &StreamStatus, found: &RecordedEpisode) {
        let (news, episode) = (lock(&status.episodes).record(found), &found.episode);
        if news.is_some_and(|news| news != News::Grew) && self.holds_lease() {
            if episode.kind == EpisodeKind::Event {
                if let Some(events) = &mut lock(&status.current).events {
                    events.count += u64::from(news == Some(News::Started));
                }
                log_event(episode);
            }
            let _ = self.episodes.send(episode.clone());
        }
    }

    /// Up to `limit` of the latest episodes, newest first, of one stream or of all. `None` if there is no
    /// such stream.
    pub(super) fn episodes(&self, stream: Option<&str>, limit: usize) -> Option<Vec<Arc<Episode>>> {
        let holds_lease = self.holds_lease();
        if let Some(stream) = stream {
            let status = lock(&self.streams)
                .get(stream)
                .filter(|_| holds_lease)?
                .clone();
            return Some(
                lock(&status.episodes)
                    .iter()
                    .rev()
                    .take(limit)
                    .map(|known| known.episode.clone())
                    .collect(),
            );
        }
        let statuses: Vec<_> = lock(&self.streams)
            .values()
            .filter(|_| holds_lease)
            .cloned()
            .collect();
        let mut newest = BTreeMap::new();
        for (index, status) in statuses.iter().enumerate() {
            for (rank, known) in lock(&status.episodes).iter().enumerate() {
                newest.insert((known.recorded_at, index, rank), known.episode.clone());
                if newest.len() > limit {
                    newest.pop_first();
                }
            }
        }
        Some(newest.into_values().rev().collect())
    }

    /// Every episode from now on, when it starts and when it ends.
    pub(super) fn episode_news(&self) -> impl Stream<Item = Arc<Episode>> + Send + use<> {
        receive(self.episodes.subscribe())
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
fn receive<T: Clone + Send>(reports: broadcast::Receiver<T>) -> impl Stream<Item = T> + Send {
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

fn log_event(episode: &Episode) {
    let (stream, score) = (&*episode.stream, length(episode.score));
    match episode.end {
        None => tracing::warn!(stream, seq = episode.raised, %score, "event: {}", episode.summary),
        Some(seq) => tracing::info!(stream, seq, %score, "the event is over"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peak_is_exported_for_at_least_one_period_and_then_forgotten() {
        let (mut events, start) = (EventSummary::default(), std::time::Instant::now());
        let peaks = [
            (0, 0.5),
            (119, 9.0),
            (120, 0.5),
            (239, 0.5),
            (240, 0.5),
            (241, 7.0),
            (900, 0.2),
        ]
        .map(|(seconds, score)| {
            events.note_score(score, start + Duration::from_secs(seconds));
            events.recent_peak()
        });
        assert_eq!(peaks, [0.5, 9.0, 9.0, 9.0, 0.5, 7.0, 0.2]);
    }
}
