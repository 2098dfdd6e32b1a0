//! The thread that owns every stream's window. It files samples and starts updates, and never
//! waits for one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, select};

use super::board::lock;
use super::hub::{Errand, Hub, Receipt};
use super::slot::Slot;
use super::updates::{Done, Updates};
use crate::formats::{Batch, Reason, Refusal, Run, excerpt};
use crate::stream::{Report, State};

/// How often pauses are looked for.
const TICK: Duration = Duration::from_millis(100);

pub(super) struct Router {
    hub: Arc<Hub>,
    slots: HashMap<Arc<str>, Slot>,
    updates: Updates,
    /// Whether an update may be ready to start.
    is_stirred: bool,
}

impl Router {
    pub(super) fn new(hub: Arc<Hub>, updates: Updates) -> Self {
        Self {
            hub,
            slots: HashMap::new(),
            updates,
            is_stirred: false,
        }
    }

    /// Returns once the daemon is stopping and nothing more is queued.
    pub(super) fn run(mut self, errands: &Receiver<Errand>, finished: &Receiver<Done>) {
        let ticks = crossbeam_channel::tick(TICK);
        while !(self.hub.stop.is_cancelled() && errands.is_empty()) {
            select! {
                recv(errands) -> errand => errand.into_iter().for_each(|(errand, _place)| errand(&mut self)),
                recv(finished) -> done => done.into_iter().for_each(|done| self.finish(done)),
                recv(ticks) -> _ => self.tick(),
            }
            if std::mem::take(&mut self.is_stirred) {
                let now = Instant::now();
                while self.updates.start_next(self.slots.iter_mut(), now) {}
            }
        }
    }

    fn tick(&mut self) {
        self.is_stirred = true;
        let now = Instant::now();
        for slot in self.slots.values().filter(|slot| slot.is_stale(now)) {
            let latest = lock(&slot.post).report.clone();
            if let Some(latest) = latest.filter(|report| report.state != State::Stale) {
                self.hub.board.publish(
                    &slot.post,
                    Report {
                        state: State::Stale,
                        explanation: None,
                        ..Report::clone(&latest)
                    },
                );
            }
        }
    }

    pub(super) fn slot(&mut self, stream: &str) -> Option<&mut Slot> {
        self.slots.get_mut(stream)
    }

    pub(super) fn ingest(&mut self, mut batch: Batch, source: &str) -> Receipt {
        let now = Instant::now();
        let mut receipt = Receipt {
            accepted: 0,
            refused: std::mem::take(&mut batch.refused),
        };
        for run in batch.runs() {
            match self.file(&run, now) {
                Ok(()) => receipt.accepted += run.lines.end - run.lines.start,
                Err(cause) => receipt.refused.refuse(run.lines, &cause),
            }
        }
        receipt
            .refused
            .described
            .sort_by_key(|refusal| refusal.line);
        self.hub.note_refusals(&receipt.refused, source);
        receipt
    }

    fn file(&mut self, run: &Run<'_>, now: Instant) -> Result<(), Refusal> {
        let Some(slot) = self.slots.get_mut(run.stream) else {
            self.create(run, now)?;
            return self.file(run, now);
        };
        let channels = slot.window.channels();
        if run.channels != channels {
            let stream = excerpt(run.stream);
            return Err(Reason::WrongChannels.because(format!(
                "stream {stream} has {channels} channels, not {}",
                run.channels
            )));
        }
        slot.extend(run.values, now);
        self.is_stirred |= self.updates.has_room(slot) && slot.wants_update(now);
        Ok(())
    }

    fn create(&mut self, run: &Run<'_>, now: Instant) -> Result<(), Refusal> {
        let limit = self.hub.config.limits.streams;
        if self.slots.len() >= limit {
            let stream = excerpt(run.stream);
            return Err(Reason::TooManyStreams.because(format!(
                "no room for stream {stream}: the limit is {limit} streams"
            )));
        }
        tracing::info!(stream = run.stream, channels = run.channels, "new stream");
        let (settings, post) = (
            self.hub.config.settings(run.stream),
            self.hub.board.add(run.stream),
        );
        self.slots.insert(
            run.stream.into(),
            Slot::new(run.stream, run.channels, settings, post, now),
        );
        Ok(())
    }

    /// Tells whether the stream existed.
    pub(super) fn delete(&mut self, stream: &str) -> bool {
        self.hub.board.remove(stream);
        self.slots
            .remove(stream)
            .inspect(|_| tracing::info!(stream, "stream deleted"))
            .is_some()
    }

    fn finish(&mut self, mut done: Done) {
        self.is_stirred = true;
        self.hub
            .metrics
            .update_duration
            .observe(done.cost.as_secs_f64());
        let slot = self
            .slots
            .get_mut(&done.stream)
            .filter(|slot| Arc::ptr_eq(&slot.post, &done.post));
        match done.report.take() {
            _ if slot.is_none() => {}
            Some(report) => {
                lock(&done.post).updates += 1;
                self.hub.board.publish(&done.post, report);
            }
            None => {
                lock(&done.post).failures += 1;
                tracing::error!(stream = &*done.stream, "an update failed; this is a bug");
            }
        }
        self.updates.finish(done, slot);
    }
}
