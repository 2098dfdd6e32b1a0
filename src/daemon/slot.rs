//! One stream in the daemon: its two halves, and when it next deserves an update.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::board::{Post, lock};
use crate::stream::{Frame, Monitor, Settings, View, Window};

/// A stream works through a burst update by update for this long, then skips to its newest window.
const PATIENCE: Duration = Duration::from_millis(500);
/// Samples that no update covers get an extra report after a pause this long...
const PAUSE: Duration = Duration::from_millis(500);
/// ...or, in a slow but steady feed, when they are this old.
const OLDEST: Duration = Duration::from_secs(5);
/// Unless it is configured, a stream is stale after this long, or five of its longer recent pauses.
const LEAST_SILENCE: Duration = Duration::from_secs(30);
/// Updates that take longer than this run apart from the others.
const HEAVY: Duration = Duration::from_millis(50);
/// Until it has been timed, a window of more values than this counts as heavy.
const HEAVY_VALUES: usize = 20_000;

pub(super) struct Slot {
    pub(super) window: Window,
    /// Away while an update runs.
    pub(super) monitor: Option<Box<Monitor>>,
    pub(super) post: Post,
    pub(super) settings: Settings,
    /// The monitor's, for use while it is away.
    pub(super) frame: Option<Arc<Frame>>,
    /// The time that its updates have taken, on the scheduler's scale.
    pub(super) served: Duration,
    pub(super) is_heavy: bool,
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
    pub(super) fn new(
        stream: &str,
        channels: usize,
        settings: Settings,
        post: Post,
        now: Instant,
    ) -> Self {
        Self {
            window: Window::new(channels, &settings),
            is_heavy: settings.window * channels > HEAVY_VALUES,
            monitor: Some(Box::new(Monitor::new(stream.to_owned(), settings.clone()))),
            settings,
            frame: None,
            long_pause: Duration::ZERO,
            post,
            served: Duration::ZERO,
            last_sample: now,
            behind_since: None,
            unseen_since: None,
            has_reported: false,
        }
    }

    pub(super) fn extend(&mut self, values: &[f64], now: Instant) {
        self.window.extend(values);
        let pause = now - std::mem::replace(&mut self.last_sample, now);
        if !pause.is_zero() {
            self.long_pause = self
                .long_pause
                .saturating_sub(pause / 10)
                .max(pause.min(self.silence()));
        }
        self.unseen_since.get_or_insert(now);
        if self.window.backlog() > 0 {
            self.behind_since.get_or_insert(now);
        }
        self.post_counts();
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

    /// Starts a new baseline, and asks for a report that shows it.
    pub(super) fn learn_again(&mut self, now: Instant) {
        self.window.learn_after(self.window.seq());
        self.unseen_since.get_or_insert(now);
    }

    fn post_counts(&self) {
        let mut status = lock(&self.post);
        (status.points, status.skipped) = (self.window.seq(), self.window.skipped());
    }

    pub(super) fn wants_update(&self, now: Instant) -> bool {
        let oldest = if self.has_reported { OLDEST } else { PAUSE };
        let wants_extra = |since: Instant| now - self.last_sample >= PAUSE || now - since >= oldest;
        self.monitor.is_some()
            && (self.behind_since.is_some() || self.unseen_since.is_some_and(wants_extra))
    }

    /// The window of the update to run now.
    pub(super) fn take_view(&mut self, now: Instant) -> View {
        if self.is_heavy {
            self.window.skip_to(1);
        } else if self
            .behind_since
            .is_some_and(|since| now - since > PATIENCE)
        {
            // Enough windows for the alert state to settle.
            self.window.skip_to(3);
        }
        self.post_counts();
        let view = self
            .window
            .next_view()
            .unwrap_or_else(|| self.window.latest_view());
        self.behind_since = self.behind_since.filter(|_| self.window.backlog() > 0);
        self.unseen_since = (view.seq < self.window.seq()).then_some(now);
        self.has_reported = true;
        view
    }

    /// Takes the monitor back from an update that took `cost`.
    pub(super) fn finish(&mut self, monitor: Box<Monitor>, cost: Duration) {
        if let Some(seq) = monitor.wants_baseline() {
            self.window.learn_after(seq);
        }
        self.frame = monitor.frame();
        self.monitor = Some(monitor);
        self.served += cost;
        self.is_heavy = cost > HEAVY;
    }
}
