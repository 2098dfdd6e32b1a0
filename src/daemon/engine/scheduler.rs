//! Decides whose update runs next, so that the threads are shared fairly between streams.
//!
//! The stream that has used the least CPU time goes first. An update cannot be interrupted, so heavy
//! ones get a pool of their own, and the operating system keeps the light ones moving beside them.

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
    pub(super) pool: Pool,
}

impl Usage {
    pub(super) fn new(window: usize) -> Self {
        Self {
            cpu_time: Duration::ZERO,
            pool: if window > HEAVY_WINDOW {
                Pool::Heavy
            } else {
                Pool::Light
            },
        }
    }
}

pub(super) struct Scheduler {
    /// The idle threads of each pool.
    free: [usize; 2],
    /// For each pool, the CPU time used by the stream that was scheduled last. A stream that was
    /// idle starts from here, so it cannot save up time and then hold up the others.
    virtual_time: [Duration; 2],
}

impl Scheduler {
    pub(super) fn new(threads: usize) -> Self {
        Self {
            free: [threads; 2],
            virtual_time: [Duration::ZERO; 2],
        }
    }

    pub(super) fn has_room(&self, usage: &Usage) -> bool {
        self.free[usage.pool as usize] > 0
    }

    /// Chooses the next of the `waiting` streams, if a thread is free for any.
    pub(super) fn choose<'a, T>(&self, waiting: impl Iterator<Item = (T, &'a Usage)>) -> Option<T> {
        let ready = waiting.filter(|(_, usage)| self.has_room(usage));
        ready
            .min_by_key(|(_, usage)| usage.cpu_time)
            .map(|(stream, _)| stream)
    }

    /// Takes a thread for the stream that was chosen.
    pub(super) fn start(&mut self, usage: &mut Usage) -> Pool {
        let pool = usage.pool as usize;
        self.free[pool] -= 1;
        usage.cpu_time = usage.cpu_time.max(self.virtual_time[pool]);
        self.virtual_time[pool] = usage.cpu_time;
        usage.pool
    }

    /// Frees a thread of `pool`, and charges `cost` to the stream unless it has been deleted.
    pub(super) fn finish(&mut self, pool: Pool, cost: Duration, usage: Option<&mut Usage>) {
        self.free[pool as usize] += 1;
        let Some(usage) = usage else { return };
        usage.pool = if cost > HEAVY_COST {
            Pool::Heavy
        } else {
            Pool::Light
        };
        usage.cpu_time = if usage.pool == pool {
            usage.cpu_time + cost
        } else {
            // The pools' clocks are unrelated, so a stream that moves starts level with the others.
            self.virtual_time[usage.pool as usize]
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs so many updates of streams that always wait, and counts those of each.
    fn run(scheduler: &mut Scheduler, streams: &mut [(Usage, u64)], updates: usize) -> Vec<usize> {
        let mut counts = vec![0; streams.len()];
        for _ in 0..updates {
            let next = scheduler
                .choose(streams.iter().map(|(usage, _)| usage).enumerate())
                .unwrap();
            let (usage, milliseconds) = &mut streams[next];
            let pool = scheduler.start(usage);
            scheduler.finish(pool, Duration::from_millis(*milliseconds), Some(usage));
            counts[next] += 1;
        }
        counts
    }

    #[test]
    fn streams_get_equal_time_and_not_equal_turns() {
        let mut streams = [10, 40].map(|cost| (Usage::new(500), cost));
        assert_eq!(run(&mut Scheduler::new(1), &mut streams, 100), [80, 20]);
    }

    #[test]
    fn an_idle_stream_saves_up_no_time() {
        let (mut scheduler, mut streams) = (
            Scheduler::new(1),
            [10, 10].map(|cost| (Usage::new(500), cost)),
        );
        run(&mut scheduler, &mut streams[..1], 1000);
        assert_eq!(run(&mut scheduler, &mut streams, 20), [10, 10]);
    }

    #[test]
    fn a_slow_stream_moves_aside_and_a_deleted_one_frees_its_thread() {
        let mut scheduler = Scheduler::new(1);
        let (mut slow, large, light) = (Usage::new(500), Usage::new(5000), Usage::new(500));
        assert_eq!(scheduler.start(&mut slow), Pool::Light);
        assert_eq!(scheduler.choose([("light", &light)].into_iter()), None);
        scheduler.finish(Pool::Light, Duration::from_secs(1), Some(&mut slow));
        assert_eq!(scheduler.start(&mut slow), Pool::Heavy);
        assert_eq!(
            scheduler.choose([("large", &large), ("light", &light)].into_iter()),
            Some("light")
        );
        scheduler.finish(Pool::Heavy, Duration::from_secs(1), None);
        assert!(scheduler.has_room(&large));
    }
}
