//! Decides whose update runs next, so that the threads are shared fairly between streams.
//!
//! The stream that has used the least CPU time goes first. An update cannot be interrupted, so heavy
//! ones get a pool of their own, and the operating system keeps the light ones moving beside them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

/// An update that takes longer than this is heavy. A light stream never waits much longer for a
/// thread, and a default update takes a tenth of it.
const HEAVY_COST: Duration = Duration::from_millis(100);
/// Until it has been timed, a window of more samples than this is heavy. Its diagram takes about
/// [`HEAVY_COST`].
const HEAVY_WINDOW: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pool {
    Light,
    Heavy,
}

/// What the scheduler knows of one stream.
pub(super) struct Usage {
    /// The CPU time that its updates have used, on its pool's virtual clock.
    cpu_time: Duration,
    /// What its last update was charged.
    last_charge: Option<Duration>,
    pub(super) pool: Pool,
    /// Its ticket, while it is queued.
    ticket: Option<u64>,
}

impl Usage {
    pub(super) fn new(window: usize) -> Self {
        Self {
            ticket: None,
            last_charge: None,
            cpu_time: Duration::ZERO,
            pool: if window > HEAVY_WINDOW {
                Pool::Heavy
            } else {
                Pool::Light
            },
        }
    }
}

/// A stream that waits for a thread.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Waiting {
    cpu_time: Duration,
    /// This breaks ties in order of arrival, and tells the stream from a later one of the same name.
    ticket: u64,
    pub(super) stream: Arc<str>,
}

pub(super) struct Scheduler {
    /// The jobs that each pool can still take.
    free: [usize; 2],
    /// The light jobs that may wait in their pool, so that a thread goes on without waiting for the engine to wake.
    spare: usize,
    /// For each pool, the CPU time used by the stream that was scheduled last. A stream that was
    /// idle starts from here, so it cannot save up time and then hold up the others.
    virtual_time: [Duration; 2],
    /// Only streams that have work are here, each once, so idle ones cost nothing.
    queues: [BinaryHeap<Reverse<Waiting>>; 2],
    tickets: u64,
}

impl Scheduler {
    pub(super) fn new(threads: usize, spare: usize) -> Self {
        Self {
            free: [threads + spare, threads],
            spare,
            virtual_time: [Duration::ZERO; 2],
            queues: Default::default(),
            tickets: 0,
        }
    }

    /// Queues a stream that has work and none running, unless it is queued already.
    pub(super) fn enqueue(&mut self, stream: &Arc<str>, usage: &mut Usage) {
        if usage.ticket.is_none() {
            self.tickets += 1;
            usage.ticket = Some(self.tickets);
            usage.cpu_time = usage.cpu_time.max(self.virtual_time[usage.pool as usize]);
            self.queues[usage.pool as usize].push(Reverse(Waiting {
                cpu_time: usage.cpu_time,
                ticket: self.tickets,
                stream: stream.clone(),
            }));
        }
    }

    /// Whether a thread for light jobs is free, and no stream waits for it.
    pub(super) fn is_idle(&self) -> bool {
        self.free[Pool::Light as usize] > self.spare && self.queues[Pool::Light as usize].is_empty()
    }

    /// Whether streams are waiting for that pool.
    pub(super) fn is_crowded(&self, pool: Pool) -> bool {
        !self.queues[pool as usize].is_empty()
    }

    /// Takes the next stream off a queue whose pool has a free thread.
    pub(super) fn next(&mut self) -> Option<Waiting> {
        let mut ready = self
            .queues
            .iter_mut()
            .zip(self.free)
            .filter(|(_, free)| *free > 0);
        ready
            .find_map(|(queue, _)| queue.pop())
            .map(|Reverse(waiting)| waiting)
    }

    /// Takes a thread for a stream that [`Self::next`] gave, unless it has since been deleted and made anew.
    pub(super) fn start(&mut self, waiting: &Waiting, usage: &mut Usage) -> Option<Pool> {
        usage.ticket.take_if(|ticket| *ticket == waiting.ticket)?;
        let pool = usage.pool as usize;
        self.free[pool] -= 1;
        self.virtual_time[pool] = self.virtual_time[pool].max(usage.cpu_time);
        Some(usage.pool)
    }

    /// Frees a thread of `pool`, and charges `cost` to the stream unless it has been deleted. If the job
    /// had an update, the cost of that decides the pool of the next.
    pub(super) fn finish(
        &mut self,
        pool: Pool,
        mut cost: Duration,
        update_cost: Option<Duration>,
        usage: Option<&mut Usage>,
    ) {
        self.free[pool as usize] += 1;
        let Some(usage) = usage else { return };
        if let Some(update_cost) = update_cost {
            // One costly job, as when a memory is rebuilt, must not cost a stream its next turns.
            cost = usage.last_charge.map_or(cost, |last| cost.min(2 * last));
            usage.last_charge = Some(cost);
            usage.pool = if update_cost > HEAVY_COST {
                Pool::Heavy
            } else {
                Pool::Light
            };
        }
        // The pools' clocks are unrelated, so a stream that moves starts level with the others.
        usage.cpu_time = if usage.pool == pool {
            usage.cpu_time + cost
        } else {
            Duration::ZERO
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs so many updates of streams that always have work, and counts those of each.
    fn run(scheduler: &mut Scheduler, streams: &mut [(Usage, u64)], updates: usize) -> Vec<usize> {
        let mut counts = vec![0; streams.len()];
        for _ in 0..updates {
            for (index, (usage, _)) in streams.iter_mut().enumerate() {
                scheduler.enqueue(&index.to_string().into(), usage);
            }
            let waiting = scheduler.next().unwrap();
            let index: usize = waiting.stream.parse().unwrap();
            let (usage, cost) = (
                &mut streams[index].0,
                Duration::from_millis(streams[index].1),
            );
            let pool = scheduler.start(&waiting, usage).unwrap();
            scheduler.finish(pool, cost, Some(cost), Some(usage));
            counts[index] += 1;
        }
        counts
    }

    #[test]
    fn streams_get_equal_time_and_not_equal_turns() {
        let mut streams = [10, 40].map(|cost| (Usage::new(500), cost));
        assert_eq!(run(&mut Scheduler::new(1, 0), &mut streams, 100), [80, 20]);
    }

    #[test]
    fn one_costly_update_costs_a_stream_only_one_turn() {
        let mut scheduler = Scheduler::new(1, 0);
        let mut streams = [2, 2].map(|cost| (Usage::new(500), cost));
        run(&mut scheduler, &mut streams, 10);
        streams[0].1 = 50;
        assert_eq!(run(&mut scheduler, &mut streams, 2), [1, 1]);
        streams[0].1 = 2;
        assert!(run(&mut scheduler, &mut streams, 10)[0] >= 4);
    }

    #[test]
    fn an_idle_stream_saves_up_no_time() {
        let (mut scheduler, mut streams) = (
            Scheduler::new(1, 0),
            [10, 10].map(|cost| (Usage::new(500), cost)),
        );
        run(&mut scheduler, &mut streams[..1], 1000);
        assert_eq!(run(&mut scheduler, &mut streams, 20), [10, 10]);
    }

    #[test]
    fn a_slow_stream_moves_aside_and_a_deleted_one_frees_its_thread() {
        let mut scheduler = Scheduler::new(1, 0);
        let [mut slow, mut large, mut light] = [500, 5000, 500].map(Usage::new);
        let start = |scheduler: &mut Scheduler, usage: &mut Usage| {
            scheduler.enqueue(&"s".into(), usage);
            scheduler
                .next()
                .and_then(|waiting| scheduler.start(&waiting, usage))
        };
        let second = Duration::from_secs(1);
        assert_eq!(start(&mut scheduler, &mut slow), Some(Pool::Light));
        assert_eq!(start(&mut scheduler, &mut light), None);
        scheduler.finish(Pool::Light, second, Some(second), Some(&mut slow));
        assert_eq!(start(&mut scheduler, &mut light), Some(Pool::Light));
        assert_eq!(start(&mut scheduler, &mut slow), Some(Pool::Heavy));
        // A quick look for events does not show that its updates have become light.
        scheduler.finish(Pool::Heavy, Duration::ZERO, None, Some(&mut slow));
        assert_eq!(start(&mut scheduler, &mut slow), Some(Pool::Heavy));
        assert_eq!(start(&mut scheduler, &mut large), None);
        scheduler.finish(Pool::Heavy, second, Some(second), None);
        assert_eq!(start(&mut scheduler, &mut large), Some(Pool::Heavy));
    }

    #[test]
    fn a_spare_job_may_wait_for_a_busy_thread_but_no_extra_report() {
        let mut scheduler = Scheduler::new(1, 1);
        let start = |_| {
            let (was_idle, mut usage) = (scheduler.is_idle(), Usage::new(500));
            scheduler.enqueue(&"s".into(), &mut usage);
            let next = scheduler.next();
            let pool = next.and_then(|waiting| scheduler.start(&waiting, &mut usage));
            (was_idle, pool.is_some())
        };
        assert_eq!(
            [(); 3].map(start),
            [(true, true), (false, true), (false, false)]
        );
    }

    #[test]
    fn a_stream_that_was_made_anew_does_not_take_the_turn_of_its_namesake() {
        let mut scheduler = Scheduler::new(1, 0);
        scheduler.enqueue(&"s".into(), &mut Usage::new(500));
        let waiting = scheduler.next().unwrap();
        assert_eq!(scheduler.start(&waiting, &mut Usage::new(5000)), None);
    }
}
