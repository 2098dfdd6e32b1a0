//! One stream in the engine: its window, its monitor, and its timers.

use std::sync::Arc;
use std::time::Instant;

use super::scheduler::{Pool, Usage};
use super::timers::Timers;
use crate::daemon::status::StreamStatus;
use crate::daemon::storage::StreamSnapshot;
use crate::daemon::sync::lock;
use crate::formats::Channels;
use crate::stream::{DetectorState, Monitor, Preprocessor, Settings, View, Window, WindowQuery};

/// The updates that a light stream still runs when it skips ahead. An alert needs two in a row to
/// start or to end, so three let its state settle.
const UPDATES_AFTER_SKIP: u64 = 3;

/// What happens when samples come faster than their updates can be computed.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::daemon) enum Overload {
    /// Updates are skipped, so that the report stays fresh.
    Skip,
    /// Every update runs. The source has to hold samples back, as JetStream does.
    Wait,
}

pub(super) struct StreamEntry {
    name: Arc<str>,
    pub(super) window: Window,
    pub(super) channels: Channels,
    settings: Settings,
    /// This is `None` while an update runs.
    pub(super) monitor: Option<Box<Monitor>>,
    /// A copy of the detector state, for snapshots taken while an update runs.
    pub(super) detector_state: DetectorState,
    /// The baseline's preprocessor, for queries made while an update runs.
    preprocessor: Option<Arc<Preprocessor>>,
    pub(super) status: Arc<StreamStatus>,
    pub(super) usage: Usage,
    overload: Overload,
    timers: Timers,
}

impl StreamEntry {
    /// `settings` must have been applied to `snapshot`.
    pub(super) fn new(
        snapshot: StreamSnapshot,
        mut settings: Settings,
        status: Arc<StreamStatus>,
        overload: Overload,
        now: Instant,
    ) -> Self {
        let channels = Channels {
            count: snapshot.window.channels(),
            names: snapshot.channel_names,
        };
        if settings.channels.len() != channels.count {
            settings.channels = channels.list();
        }
        let mut entry = Self {
            name: snapshot.name.into(),
            window: snapshot.window,
            channels,
            monitor: None,
            detector_state: snapshot.detector_state,
            preprocessor: None,
            status,
            usage: Usage::new(settings.window),
            overload,
            timers: Timers::new(settings.stale_after, now),
            settings,
        };
        entry.monitor = Some(entry.new_monitor());
        entry.request_report(now);
        entry
    }

    fn new_monitor(&self) -> Box<Monitor> {
        Box::new(Monitor::new(
            self.name.to_string(),
            self.settings.clone(),
            self.detector_state.clone(),
            Default::default(),
        ))
    }

    pub(super) fn footprint(&self) -> usize {
        self.settings.footprint(self.channels.count)
    }

    pub(super) fn snapshot(&self) -> StreamSnapshot {
        StreamSnapshot {
            window: self.window.clone(),
            detector_state: self.detector_state.clone(),
            ..StreamSnapshot::new(&self.name, &self.channels, &self.settings)
        }
    }

    /// A copy of the latest window, if there is a sample in it.
    pub(super) fn query(&self) -> Option<WindowQuery> {
        (self.window.seq() > 0).then(|| WindowQuery {
            view: self.window.latest_view(),
            preprocessor: self.preprocessor.clone(),
            settings: self.settings.clone(),
        })
    }

    pub(super) fn extend(&mut self, values: &[f64], now: Instant) {
        match self.overload {
            Overload::Skip => _ = self.window.extend_within_bound(values),
            Overload::Wait => self.window.extend(values),
        }
        self.timers.samples_arrived(now);
        self.request_report(now);
    }

    /// Starts a new baseline, and asks for a report that shows it.
    pub(super) fn learn_after(&mut self, seq: u64, now: Instant) {
        self.window.learn_after(seq);
        self.request_report(now);
    }

    fn request_report(&mut self, now: Instant) {
        if self.window.seq() > 0 {
            self.timers.request_report(now);
        }
        self.note_backlog(now);
    }

    fn note_backlog(&mut self, now: Instant) {
        self.timers.set_behind(self.window.backlog() > 0, now);
        let mut status = lock(&self.status.current);
        (status.points, status.skipped) = (self.window.seq(), self.window.skipped());
    }

    pub(super) fn is_stale(&self, now: Instant) -> bool {
        self.monitor.is_some() && self.timers.is_stale(now)
    }

    pub(super) fn has_expired(&self, now: Instant) -> bool {
        // Where the source holds samples back, silence here does not show that the sensor is silent.
        self.overload == Overload::Skip
            && self
                .settings
                .expire_after
                .is_some_and(|limit| self.timers.silence(now) >= limit)
    }

    pub(super) fn wants_update(&self, now: Instant) -> bool {
        self.monitor.is_some() && self.timers.wants_update(now)
    }

    /// The window of the update to run now.
    pub(super) fn take_view(&mut self, now: Instant) -> View {
        if self.overload == Overload::Skip && self.timers.is_lagging(now) {
            self.window.skip_to(match self.usage.pool {
                Pool::Light => UPDATES_AFTER_SKIP,
                Pool::Heavy => 1,
            });
        }
        let view = self
            .window
            .next_view()
            .unwrap_or_else(|| self.window.latest_view());
        self.timers
            .update_started(view.seq == self.window.seq(), now);
        view
    }

    /// Takes the monitor back, or after a failed update starts a new one from the last good state.
    /// Gives the sample after which a new baseline began, if one did.
    pub(super) fn finish(
        &mut self,
        view: &View,
        monitor: Option<Box<Monitor>>,
        now: Instant,
    ) -> Option<u64> {
        let monitor = monitor.unwrap_or_else(|| self.new_monitor());
        let relearn = monitor.wants_baseline().filter(|_| view.scheduled);
        self.preprocessor = monitor.preprocessor();
        self.detector_state = monitor.detector_state();
        self.monitor = Some(monitor);
        if view.scheduled {
            self.window.finish_update(view.seq);
        }
        if let Some(seq) = relearn {
            self.window.learn_after(seq);
        }
        self.note_backlog(now);
        relearn
    }
}
