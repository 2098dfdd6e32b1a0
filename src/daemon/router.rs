//! The thread that owns every stream's window. It files samples and starts updates, and never
//! waits for one.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, select};

use super::channels::Channels;
use super::slot::Slot;
use super::storage::{Record, Store, StreamSnapshot};
use super::sync::lock;
use super::updates::{Done, Updates};
use super::{error::Unavailable, hub::Errand, hub::Hub, hub::Receipt};
use crate::formats::{Batch, Reason, Refusal, Run, excerpt};
use crate::stream::{Report, State};

/// How often pauses are looked for.
const TICK: Duration = Duration::from_millis(100);

pub(super) struct Router {
    hub: Arc<Hub>,
    slots: HashMap<Arc<str>, Slot>,
    /// The bytes that the streams may come to need.
    reserved: usize,
    updates: Updates,
    store: Option<Store>,
    /// Whether an update may be ready to start.
    is_stirred: bool,
    is_closed: bool,
}

impl Router {
    /// Takes up the streams of the state folder, if there is one.
    pub(super) fn new(hub: Arc<Hub>, updates: Updates) -> anyhow::Result<Self> {
        let opened = hub
            .config
            .state_dir
            .as_deref()
            .map(|folder| Store::open(folder, hub.clone()))
            .transpose()?;
        let (store, streams) = opened.unzip();
        let mut router = Self {
            hub,
            slots: HashMap::new(),
            reserved: 0,
            updates,
            store,
            is_stirred: true,
            is_closed: false,
        };
        streams
            .into_iter()
            .flatten()
            .for_each(|snapshot| router.adopt(snapshot));
        router.maintain_store();
        Ok(router)
    }

    pub(super) fn run(mut self, errands: &Receiver<Errand>, finished: &Receiver<Done>) {
        let ticks = crossbeam_channel::tick(TICK);
        while !self.is_closed {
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

    pub(super) fn close(&mut self) {
        self.is_closed = true;
        self.store
            .take()
            .into_iter()
            .for_each(|store| store.close(snapshot_all(&self.slots)));
    }

    fn tick(&mut self) {
        self.is_stirred = true;
        let now = Instant::now();
        for slot in self.slots.values().filter(|slot| slot.is_stale(now)) {
            let latest = lock(&slot.status.current).report.clone();
            if let Some(latest) = latest.filter(|report| report.state != State::Stale) {
                self.hub.statuses.publish(
                    &slot.status,
                    Report {
                        state: State::Stale,
                        explanation: None,
                        ..Report::clone(&latest)
                    },
                );
            }
        }
        let expired = self.slots.iter().filter(|(_, slot)| slot.has_expired(now));
        for stream in expired
            .map(|(stream, _)| stream.clone())
            .collect::<Vec<_>>()
        {
            // If that cannot be stored, it is tried again at the next tick.
            let _ = self.delete(&stream);
        }
        self.maintain_store();
    }

    fn maintain_store(&mut self) {
        self.store
            .iter_mut()
            .for_each(|store| store.maintain(|| snapshot_all(&self.slots)));
    }

    fn record<'a>(
        &mut self,
        records: impl IntoIterator<Item = Record<'a>>,
    ) -> Result<(), Unavailable> {
        self.store
            .as_mut()
            .map_or(Ok(()), |store| store.append(records))
    }

    pub(super) fn slot(&self, stream: &str) -> Option<&Slot> {
        self.slots.get(stream)
    }

    /// A batch that `is_acknowledged` is stored or not taken at all. Any other is still watched
    /// when it cannot be stored.
    pub(super) fn ingest(
        &mut self,
        mut batch: Batch,
        source: &str,
        is_acknowledged: bool,
    ) -> Result<Receipt, Unavailable> {
        let mut receipt = Receipt {
            accepted: 0,
            refused: std::mem::take(&mut batch.refused),
        };
        // One entry for each stream, or the log would repeat its name for each run.
        let (mut created, mut admitted) = (Vec::new(), BTreeMap::<&str, Cow<'_, [f64]>>::new());
        for run in batch.runs() {
            match self.admit(&run, &mut created) {
                Ok(values) => {
                    receipt.accepted += run.lines.end - run.lines.start;
                    admitted
                        .entry(run.stream)
                        .and_modify(|earlier| earlier.to_mut().extend_from_slice(&values))
                        .or_insert(values);
                }
                Err(cause) => receipt.refused.refuse(run.lines, &cause),
            }
        }
        let samples = admitted.iter().map(|(stream, values)| Record::Samples {
            stream: Cow::from(*stream),
            values: Cow::from(&values[..]),
        });
        let stored = self.record(
            created
                .iter()
                .map(|snapshot| Record::Stream(Cow::Borrowed(snapshot)))
                .chain(samples),
        );
        if let Some(cause) = stored.err().filter(|_| is_acknowledged) {
            created
                .iter()
                .for_each(|snapshot| _ = self.release(&snapshot.name));
            return Err(cause);
        }
        let now = Instant::now();
        for (stream, values) in admitted {
            let slot = self.slots.get_mut(stream).expect("admitted above");
            slot.extend(&values, now);
            self.is_stirred |= self.updates.has_room(slot) && slot.wants_update(now);
        }
        receipt
            .refused
            .described
            .sort_by_key(|refusal| refusal.line);
        self.hub.refusals.lines(&receipt.refused, source);
        Ok(receipt)
    }

    /// The run's values for its stream, which is created if need be.
    fn admit<'a>(
        &mut self,
        run: &Run<'a>,
        created: &mut Vec<StreamSnapshot>,
    ) -> Result<Cow<'a, [f64]>, Refusal> {
        if let Some(slot) = self.slots.get(run.stream) {
            return slot.channels.pick(run);
        }
        let limits = self.hub.config.limits;
        let no_room = |limit: String| {
            format!(
                "no room for stream {}: the limit is {limit}",
                excerpt(run.stream)
            )
        };
        if self.slots.len() >= limits.streams {
            return Err(
                Reason::TooManyStreams.because(no_room(format!("{} streams", limits.streams)))
            );
        }
        let settings = self.hub.config.settings(run.stream);
        let channels = Channels::of(run, &settings.channels);
        let values = channels.pick(run)?;
        let bytes = settings.footprint(channels.count);
        if bytes > u32::MAX as usize
            || self.reserved + bytes > limits.memory_mb.saturating_mul(1 << 20)
        {
            let limit = format!(
                "{} MB in all and 4096 MB for one, and it needs {} MB",
                limits.memory_mb,
                bytes.div_ceil(1 << 20)
            );
            return Err(Reason::OutOfMemory.because(no_room(limit)));
        }
        tracing::info!(stream = run.stream, channels = channels.count, "new stream");
        created.push(StreamSnapshot::new(run.stream, &channels, &settings));
        self.adopt(created[created.len() - 1].clone());
        Ok(values)
    }

    /// Watches a stream from where `snapshot` left off. The limits do not apply, or state would be lost.
    pub(super) fn adopt(&mut self, mut snapshot: StreamSnapshot) {
        self.release(&snapshot.name);
        let (stream, settings) = (
            Arc::<str>::from(&*snapshot.name),
            self.hub.config.settings(&snapshot.name),
        );
        snapshot.apply_settings(&settings);
        self.reserved += settings.footprint(snapshot.window.channels());
        let (status, is_thorough) = (self.hub.statuses.add(&stream), self.hub.is_worker());
        self.slots.insert(
            stream,
            Slot::new(snapshot, settings, status, is_thorough, Instant::now()),
        );
        self.is_stirred = true;
    }

    /// Stops watching a stream, and tells whether it was watched.
    pub(super) fn release(&mut self, stream: &str) -> bool {
        self.hub.statuses.remove(stream);
        let slot = self.slots.remove(stream);
        slot.map(|slot| self.reserved -= slot.settings.footprint(slot.channels.count))
            .is_some()
    }

    /// Tells whether the stream existed.
    pub(super) fn delete(&mut self, stream: &str) -> Result<bool, Unavailable> {
        if self.slots.contains_key(stream) {
            self.record([Record::Delete {
                stream: stream.into(),
            }])?;
            tracing::info!(stream, "stream deleted");
        }
        Ok(self.release(stream))
    }

    /// Tells whether the stream exists.
    pub(super) fn learn_again(&mut self, stream: &str) -> Result<bool, Unavailable> {
        let Some(seq) = self.slot(stream).map(|slot| slot.window.seq()) else {
            return Ok(false);
        };
        self.record([Record::Relearn {
            stream: stream.into(),
            seq,
        }])?;
        self.slots
            .get_mut(stream)
            .into_iter()
            .for_each(|slot| slot.learn_after(seq, Instant::now()));
        Ok(true)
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
            .filter(|slot| Arc::ptr_eq(&slot.status, &done.status));
        let Some(slot) = slot else {
            return self.updates.free(&done, None);
        };
        let relearn = slot.finish(&mut done, Instant::now());
        self.updates.free(&done, Some(slot));
        if done.scheduled {
            let (stream, detector_state) =
                (|| Cow::from(&*done.stream), slot.detector_state.clone());
            let relearn = relearn.map(|seq| Record::Relearn {
                stream: stream(),
                seq,
            });
            // An update that is not stored is computed again.
            let _ = self.record(
                [Record::Update {
                    stream: stream(),
                    seq: done.seq,
                    detector_state,
                }]
                .into_iter()
                .chain(relearn),
            );
        }
        if let Some(report) = done.report {
            lock(&done.status.current).updates += 1;
            self.hub.statuses.publish(&done.status, report);
        } else {
            lock(&done.status.current).failures += 1;
            tracing::error!(stream = &*done.stream, "an update failed; this is a bug");
        }
        done.status.updated.notify_one();
    }
}

fn snapshot_all(slots: &HashMap<Arc<str>, Slot>) -> Vec<StreamSnapshot> {
    slots
        .iter()
        .map(|(stream, slot)| slot.snapshot(stream))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Access, Config};
    use crate::formats::Decoder;
    use crate::stream::{DetectorState, Monitor, Settings};

    #[test]
    fn a_failed_update_is_counted_and_neither_its_stream_nor_another_stops() {
        let (hub, _errands) = Hub::new(Config::default(), Access::default()).unwrap();
        let (updates, finished) = Updates::new(1).unwrap();
        let mut router = Router::new(hub.clone(), updates).unwrap();
        router
            .ingest(
                Decoder::whole("", "good 1 2\nbad 1 2\n".repeat(100).as_bytes()),
                "test",
                true,
            )
            .unwrap();
        // No checked settings are like these.
        let broken = Settings {
            detrend: Some(0),
            ..Settings::default()
        };
        router.slots.get_mut("bad").unwrap().monitor = Some(Box::new(Monitor::new(
            "bad".to_owned(),
            broken,
            DetectorState::default(),
        )));
        for _ in 0..4 {
            assert!(
                router
                    .updates
                    .start_next(router.slots.iter_mut(), Instant::now())
            );
            router.finish(finished.recv().unwrap());
        }
        let summary = |stream| {
            hub.statuses
                .get(stream)
                .map(|status| (status.updates, status.failures, status.report.unwrap().seq))
        };
        assert_eq!(
            (summary("good"), summary("bad")),
            (Some((2, 0, 100)), Some((1, 1, 100)))
        );
    }
}
