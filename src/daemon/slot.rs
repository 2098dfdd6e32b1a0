//! One stream in the daemon: its two halves, and when it next deserves an update.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::channels::Channels;
use super::status::StreamStatus;
use super::storage::StreamSnapshot;
use super::sync::lock;
use super::updates::Done;
use crate::stream::{DetectorState, Monitor, Preprocessor, Settings, View, Window, WindowQuery};

/// A stream works through a burst update by update for this long, then skips to its newest window.
const PATIENCE: Duration = Duration::from_millis(500);
/// Samples that no update covers get an extra report after a pause this long...
const PAUSE: Duration = Duration::from_millis(500);
/// ...or, in a slow but steady feed, when they are this old.
const OLDEST: Duration = Duration::from_secs(5);
/// Unless it is configured, a stream is stale after this long, or five of its longer recent pauses.
const LEAST_SILENCE: Duration = Duration::from_secs(30);
/// Updates that take longer than this run apart from the others.
const HEAVY: Duration = Duration::from_millis(100);
/// Until it has been timed, a window of more samples than this counts as heavy.
const HEAVY_WINDOW: usize = 2000;

pub(super) struct Slot {
    pub(super) window: Window,
    pub(super) channels: Channels,
    pub(super) settings: Settings,
    /// Away while an update runs.
    pub(super) monitor: Option<Box<Monitor>>,
    /// The monitor's as of its last update, for use while it is away.
    pub(super) detector_state: DetectorState,
    preprocessor: Option<Arc<Preprocessor>>,
    pub(super) status: Arc<StreamStatus>,
    /// The time that its updates have taken, on the scheduler's scale.
    pub(super) served: Duration,
    pub(super) is_heavy: bool,
    /// Whether every update must run. The source then has to hold samples back.
    is_thorough: bool,
    last_sample: Instant,
    /// The longest pause between samples, slowly forgotten.
    long_pause: Duration,
    /// Since when updates have been due without a break.
    behind_since: Option<Instant>,
    /// Since when there have been samples beyond the last view.
    unseen_since: Option<Instant>,
    has_reported: bool,
}

impl Slot {
    /// `snapshot` must fit `settings`.
    pub(super) fn new(
        snapshot: StreamSnapshot,
        mut settings: Settings,
        status: Arc<StreamStatus>,
        is_thorough: bool,
        now: Instant,
    ) -> Self {
        let channels = Channels {
            count: snapshot.window.channels(),
            names: snapshot.channel_names,
        };
        if settings.channels.len() != channels.count {
            settings.channels = channels.list();
        }
        let mut slot = Self {
            window: snapshot.window,
            channels,
            monitor: Some(Box::new(Monitor::new(
                snapshot.name,
                settings.clone(),
                snapshot.detector_state.clone(),
            ))),
            detector_state: snapshot.detector_state,
            preprocessor: None,
            status,
            served: Duration::ZERO,
            is_heavy: settings.window > HEAVY_WINDOW,
            is_thorough,
            settings,
            last_sample: now,
            long_pause: Duration::ZERO,
            behind_since: None,
            unseen_since: None,
            has_reported: false,
        };
        slot.note_progress(now);
        slot
    }

    pub(super) fn snapshot(&self, name: &str) -> StreamSnapshot {
        StreamSnapshot {
            window: self.window.clone(),
            detector_state: self.detector_state.clone(),
            ..StreamSnapshot::new(name, &self.channels, &self.settings)
        }
    }

    pub(super) fn query(&self) -> WindowQuery {
        WindowQuery {
            view: self.window.latest_view(),
            preprocessor: self.preprocessor.clone(),
            settings: self.settings.clone(),
        }
    }

    pub(super) fn extend(&mut self, values: &[f64], now: Instant) {
        if self.is_thorough {
            self.window.extend(values)
        } else {
            self.window.extend_within_bound(values)
        }
        let pause = now - std::mem::replace(&mut self.last_sample, now);
        if !pause.is_zero() {
            self.long_pause = self
                .long_pause
                .saturating_sub(pause / 10)
                .max(pause.min(self.silence()));
        }
        self.note_progress(now);
    }

    /// Starts a new baseline, and asks for a report that shows it.
    pub(super) fn learn_after(&mut self, seq: u64, now: Instant) {
        self.window.learn_after(seq);
        self.note_progress(now);
    }

    fn note_progress(&mut self, now: Instant) {
        self.unseen_since = self
            .unseen_since
            .or(Some(now))
            .filter(|_| self.window.seq() > 0);
        self.note_backlog(now);
    }

    fn note_backlog(&mut self, now: Instant) {
        self.behind_since = self
            .behind_since
            .or(Some(now))
            .filter(|_| self.window.backlog() > 0);
        let mut status = lock(&self.status.current);
        (status.points, status.skipped) = (self.window.seq(), self.window.skipped());
    }

    fn silence(&self) -> Duration {
        self.settings
            .stale_after
            .unwrap_or_else(|| LEAST_SILENCE.max(5 * self.long_pause))
    }

    /// Whether the sensor has fallen silent, and all that it sent has been reported.
    pub(super) fn is_stale(&self, now: Instant) -> bool {
        now - self.last_sample >= self.silence()
            && self.monitor.is_some()
            && self.unseen_since.is_none()
    }

    pub(super) fn has_expired(&self, now: Instant) -> bool {
        !self.is_thorough
            && self
                .settings
                .expire_after
                .is_some_and(|limit| now - self.last_sample >= limit)
    }

    pub(super) fn wants_update(&self, now: Instant) -> bool {
        let oldest = if self.has_reported { OLDEST } else { PAUSE };
        let wants_extra = |since: Instant| now - self.last_sample >= PAUSE || now - since >= oldest;
        self.monitor.is_some()
            && (self.behind_since.is_some() || self.unseen_since.is_some_and(wants_extra))
    }

    /// The window of the update to run now.
    pub(super) fn take_view(&mut self, now: Instant) -> View {
        if !self.is_thorough
            && self
                .behind_since
                .is_some_and(|since| now - since > PATIENCE)
        {
            // Three windows are enough for the alert state to finish_update.
            self.window.skip_to(if self.is_heavy { 1 } else { 3 });
        }
        let view = self
            .window
            .next_view()
            .unwrap_or_else(|| self.window.latest_view());
        self.unseen_since = (view.seq < self.window.seq()).then_some(now);
        self.has_reported = true;
        view
    }

    /// Takes the monitor back. Gives the sample after which a new baseline began, if one did.
    pub(super) fn finish(&mut self, done: &mut Done, now: Instant) -> Option<u64> {
        // After a failure, start again from the last good detector state.
        let fresh = || {
            Box::new(Monitor::new(
                done.stream.to_string(),
                self.settings.clone(),
                self.detector_state.clone(),
            ))
        };
        let monitor = done.monitor.take().unwrap_or_else(fresh);
        let relearn = monitor.wants_baseline().filter(|_| done.scheduled);
        (self.preprocessor, self.detector_state) =
            (monitor.preprocessor(), monitor.detector_state().clone());
        self.monitor = Some(monitor);
        (self.served, self.is_heavy) = (self.served + done.cost, done.cost > HEAVY);
        if done.scheduled {
            self.window.finish_update(done.seq);
        }
        relearn.inspect(|&seq| self.window.learn_after(seq));
        self.note_backlog(now);
        relearn
    }
}
