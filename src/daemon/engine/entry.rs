//! One stream in the engine: its window, its monitor, and its timers.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use super::admission::Admission;
use super::pools::{Job, Output};
use super::scheduler::{Pool, Scheduler, Usage};
use super::timers::Timers;
use crate::daemon::episodes::HISTORY_BYTES;
use crate::daemon::status::{EventSummary, StreamStatus};
use crate::daemon::storage::{Record, StreamSnapshot};
use crate::daemon::sync::lock;
use crate::formats::Channels;
use crate::stream::{
    DetectorState, Episode, EpisodeKind, EventInput, EventState, MAX_BURST_VALUES, Monitor,
    Preprocessor, Room, Settings, View, Window, WindowQuery,
};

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

/// The bytes that a stream reserves.
pub(super) fn footprint(settings: &Settings, channels: usize) -> usize {
    settings.footprint(channels) + HISTORY_BYTES
}

pub(super) struct StreamEntry {
    name: Arc<str>,
    pub(super) window: Window,
    pub(super) channels: Channels,
    settings: Settings,
    /// This is `None` while an update runs.
    pub(super) monitor: Option<Box<Monitor>>,
    /// A copy of the detector state, for snapshots taken while an update runs.
    detector_state: DetectorState,
    /// The same for the event detector.
    event_state: EventState,
    /// The values that wait for the event detector beyond the reservation.
    pub(super) burst_values: usize,
    /// Whether samples have been left unjudged since the last job started.
    has_given_up: bool,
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
        *lock(&status.episodes) = snapshot.episodes;
        lock(&status.current).events = settings.events.then(EventSummary::default);
        let mut entry = Self {
            name: snapshot.name.into(),
            window: snapshot.window,
            channels,
            monitor: None,
            detector_state: snapshot.detector_state,
            event_state: snapshot.event_state,
            burst_values: 0,
            has_given_up: false,
            preprocessor: None,
            status,
            usage: Usage::new(settings.window),
            overload,
            timers: Timers::new(settings.stale_after, now),
            settings,
        };
        entry.monitor = Some(entry.new_monitor());
        entry.note_events(0, 0.0, now);
        entry.request_report(now);
        entry
    }

    fn new_monitor(&self) -> Box<Monitor> {
        Box::new(Monitor::new(
            self.name.to_string(),
            self.settings.clone(),
            self.detector_state.clone(),
            self.event_state.clone(),
        ))
    }

    pub(super) fn footprint(&self) -> usize {
        footprint(&self.settings, self.channels.count)
    }

    pub(super) fn snapshot(&self) -> StreamSnapshot {
        StreamSnapshot {
            window: self.window.clone(),
            detector_state: self.detector_state.clone(),
            event_state: self.event_state.clone(),
            episodes: lock(&self.status.episodes).clone(),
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

    pub(super) fn extend(&mut self, values: &[f64], admission: &mut Admission, now: Instant) {
        match self.overload {
            Overload::Skip => {
                let given_up = self.window.extend_within_bound(
                    values,
                    Room {
                        values: admission.burst_room(self.burst_values),
                        is_patient: false,
                    },
                );
                self.has_given_up |= given_up > 0;
                if given_up > 0 {
                    self.note_events(given_up, 0.0, now);
                }
                self.note_burst(admission);
            }
            Overload::Wait => self.window.extend(values),
        }
        self.timers.samples_arrived(now);
        self.request_report(now);
    }

    pub(super) fn note_burst(&mut self, admission: &mut Admission) {
        let beyond = self
            .window
            .unjudged()
            .saturating_sub(self.window.max_unjudged());
        admission.set_burst(
            &mut self.burst_values,
            beyond as usize * self.channels.count,
        );
    }

    /// Publishes where the stream stands with events, after `thinned` more samples and the score `peak`.
    fn note_events(&self, thinned: u64, peak: f64, now: Instant) {
        if let Some(events) = &mut lock(&self.status.current).events {
            (events.is_active, events.thinned) =
                (self.event_state.episode.is_some(), events.thinned + thinned);
            events.note_score(peak, now);
        }
    }

    /// The jobs that are due, counting one for each full load of samples to judge.
    pub(super) fn backlog(&self) -> u64 {
        self.window.backlog() + self.window.unjudged() / self.window.max_unjudged()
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

    /// Queues the stream if it has work and none running.
    pub(super) fn enqueue(&mut self, scheduler: &mut Scheduler, now: Instant) {
        if self.monitor.is_some() && (self.window.unjudged() > 0 || self.timers.wants_update(now)) {
            scheduler.enqueue(&self.name, &mut self.usage);
        }
    }

    /// The job to run now, and the monitor to run it on.
    pub(super) fn take_job(&mut self, pool: Pool, now: Instant) -> (Job, Box<Monitor>) {
        let monitor = self
            .monitor
            .take()
            .expect("a stream is not queued while its job runs");
        let view = self.timers.wants_update(now).then(|| self.take_view(now));
        let events = self.take_events(&monitor, view.as_ref());
        (
            Job {
                stream: self.name.clone(),
                status: self.status.clone(),
                events,
                view,
                pool,
            },
            monitor,
        )
    }

    /// The samples to judge now. They end where `view` does, so that its report is the one that a replay
    /// gives. Only under overload do events run ahead of the updates, or lag behind them.
    fn take_events(&mut self, monitor: &Monitor, view: Option<&View>) -> Option<EventInput> {
        let (seq, waiting, load) = (
            self.window.seq(),
            self.window.unjudged(),
            self.window.max_unjudged(),
        );
        let end = view.map_or(seq, |view| view.seq);
        if self.overload == Overload::Wait {
            return monitor.event_input(&self.window, end);
        }
        let end = if waiting > load {
            seq - waiting + load
        } else {
            end
        };
        let mut input = monitor.event_input(&self.window, end)?;
        input.is_thinned =
            std::mem::take(&mut self.has_given_up) || self.burst_values > MAX_BURST_VALUES / 2;
        Some(input)
    }

    /// The window of the update to run now.
    fn take_view(&mut self, now: Instant) -> View {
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

    /// Takes the monitor back, or after a failed job starts a new one from the last good state. Gives the
    /// records that the log needs to follow.
    pub(super) fn finish<'a>(
        &mut self,
        job: &'a Job,
        monitor: Option<Box<Monitor>>,
        output: &Output,
        now: Instant,
    ) -> Vec<Record<'a>> {
        let (monitor, mut records) = (monitor.unwrap_or_else(|| self.new_monitor()), Vec::new());
        let stream = || Cow::from(&*job.stream);
        if let Some(input) = &job.events {
            let before = std::mem::replace(&mut self.event_state, monitor.event_state().clone());
            self.window.finish_events(input.seq());
            self.note_events(
                if input.is_thinned { input.len() } else { 0 },
                output.event_peak,
                now,
            );
            // The state is large, and follows from the samples. So between episodes it is stored only once an
            // epoch, and a restart judges the samples since then again.
            let is_edge = |episode: &Episode| {
                episode.kind == EpisodeKind::Event
                    && (episode.raised > before.seq || episode.end.is_some())
            };
            if output.episodes.iter().any(is_edge)
                || self.window.has_epoch_between(before.seq, input.seq())
            {
                records.push(Record::Events {
                    stream: stream(),
                    state: self.event_state.clone(),
                });
            }
        }
        if let Some(view) = &job.view {
            (self.preprocessor, self.detector_state) =
                (monitor.preprocessor(), monitor.detector_state());
            if view.scheduled {
                self.window.finish_update(view.seq);
                records.push(Record::Update {
                    stream: stream(),
                    seq: view.seq,
                    detector_state: self.detector_state.clone(),
                });
                if let Some(seq) = monitor.wants_baseline() {
                    self.window.learn_after(seq);
                    records.push(Record::Relearn {
                        stream: stream(),
                        seq,
                    });
                }
            }
        }
        self.monitor = Some(monitor);
        self.note_backlog(now);
        records
    }
}
