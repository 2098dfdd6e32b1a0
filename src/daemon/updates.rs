//! Runs updates on rayon, and shares the threads fairly between streams.
//!
//! The stream that has had the least time goes first. An update cannot be interrupted, so heavy
//! ones get a pool of their own, and the operating system keeps the light ones moving beside them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::slot::Slot;
use super::status::StreamStatus;
use crate::stream::{Monitor, Report};

/// A finished update.
pub(super) struct Done {
    pub(super) stream: Arc<str>,
    /// Tells the stream from a later one of the same name.
    pub(super) status: Arc<StreamStatus>,
    pub(super) seq: u64,
    pub(super) scheduled: bool,
    /// Like the report, `None` if the update failed.
    pub(super) monitor: Option<Box<Monitor>>,
    pub(super) report: Option<Report>,
    pub(super) cost: Duration,
    was_heavy: bool,
}

struct Lane {
    pool: ThreadPool,
    free: usize,
    /// What the stream last started had been served. Idle streams save up no more credit than this.
    clock: Duration,
}

pub(super) struct Updates {
    /// Light, then heavy.
    lanes: [Lane; 2],
    done: Sender<Done>,
}

impl Updates {
    pub(super) fn new(threads: usize) -> anyhow::Result<(Self, Receiver<Done>)> {
        let lane = |name: &'static str| -> anyhow::Result<Lane> {
            let pool = ThreadPoolBuilder::new()
                .num_threads(threads)
                .thread_name(move |i| format!("{name}-{i}"));
            Ok(Lane {
                pool: pool.build()?,
                free: threads,
                clock: Duration::ZERO,
            })
        };
        let (done, receiver) = crossbeam_channel::bounded(2 * threads);
        Ok((
            Self {
                lanes: [lane("update")?, lane("heavy-update")?],
                done,
            },
            receiver,
        ))
    }

    pub(super) fn has_room(&self, slot: &Slot) -> bool {
        self.lanes[usize::from(slot.is_heavy)].free > 0
    }

    /// Starts the most deserving update that has room, and tells whether there was one.
    pub(super) fn start_next<'a>(
        &mut self,
        slots: impl Iterator<Item = (&'a Arc<str>, &'a mut Slot)>,
        now: Instant,
    ) -> bool {
        let waiting = slots.filter(|(_, slot)| self.has_room(slot));
        let waiting = waiting.filter(|(_, slot)| slot.wants_update(now));
        let Some((stream, slot)) = waiting.min_by_key(|(_, slot)| slot.served) else {
            return false;
        };
        let Some(mut monitor) = slot.monitor.take() else {
            return false;
        };
        let was_heavy = slot.is_heavy;
        let lane = &mut self.lanes[usize::from(was_heavy)];
        lane.free -= 1;
        lane.clock = lane.clock.max(slot.served);
        slot.served = lane.clock;
        let (view, stream, status, done) = (
            slot.take_view(now),
            stream.clone(),
            slot.status.clone(),
            self.done.clone(),
        );
        lane.pool.spawn(move || {
            let start = Instant::now();
            let report = catch_unwind(AssertUnwindSafe(|| monitor.update(&view))).ok();
            // An error means that the daemon has stopped.
            let _ = done.send(Done {
                stream,
                status,
                seq: view.seq,
                scheduled: view.scheduled,
                monitor: report.is_some().then_some(monitor),
                report,
                cost: start.elapsed(),
                was_heavy,
            });
        });
        true
    }

    /// Frees the thread of `done`. A stream that changes lanes starts level with the others there.
    pub(super) fn free(&mut self, done: &Done, slot: Option<&mut Slot>) {
        self.lanes[usize::from(done.was_heavy)].free += 1;
        if let Some(slot) = slot.filter(|slot| slot.is_heavy != done.was_heavy) {
            slot.served = self.lanes[usize::from(slot.is_heavy)].clock;
        }
    }
}
