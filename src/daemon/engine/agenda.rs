//! What the engine has to do later: the streams' timers, and the extra reports that can wait.
//!
//! A stream that has neither is in no list, so idle streams cost nothing.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The extra reports of slow streams take at most one part in this many of a core. That is enough for each point of a
/// few hundred streams with a step of a minute.
const TIME_SHARE: u32 = 30;
/// They may save up this long for a burst, such as the one that each poll of Prometheus brings.
const MAX_SAVED: Duration = Duration::from_secs(60);

pub(super) struct Agenda {
    timers: BTreeSet<(Instant, Arc<str>)>,
    /// The streams that have had no report since they were restored, and those whose report is out of date.
    restored: VecDeque<Arc<str>>,
    outdated: VecDeque<Arc<str>>,
    /// When the extra reports so far will have been paid for, were nothing saved up.
    paid_until: Instant,
}

impl Agenda {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            timers: BTreeSet::new(),
            restored: VecDeque::new(),
            outdated: VecDeque::new(),
            paid_until: now,
        }
    }

    /// Moves a stream's timer from `set` to `wanted`.
    pub(super) fn set_timer(
        &mut self,
        stream: &Arc<str>,
        set: &mut Option<Instant>,
        wanted: Option<Instant>,
    ) {
        if let Some(old) = std::mem::replace(set, wanted) {
            self.timers.remove(&(old, stream.clone()));
        }
        self.timers.extend(wanted.map(|at| (at, stream.clone())));
    }

    /// Takes the streams whose timers have run out.
    pub(super) fn take_due(&mut self, now: Instant) -> Vec<Arc<str>> {
        let next = || {
            self.timers
                .first()
                .is_some_and(|(at, _)| *at <= now)
                .then(|| self.timers.pop_first())?
        };
        std::iter::from_fn(next).map(|(_, stream)| stream).collect()
    }

    pub(super) fn defer_report(&mut self, stream: Arc<str>, is_first: bool) {
        if is_first {
            &mut self.restored
        } else {
            &mut self.outdated
        }
        .push_back(stream);
    }

    pub(super) fn forget(&mut self, stream: &str) {
        [&mut self.restored, &mut self.outdated]
            .into_iter()
            .for_each(|queue| queue.retain(|known| **known != *stream));
    }

    /// The stream that should have an extra report, now that a thread is idle.
    pub(super) fn next_report(&mut self, now: Instant) -> Option<Arc<str>> {
        self.restored
            .pop_front()
            .or_else(|| (self.paid_until < now + MAX_SAVED).then(|| self.outdated.pop_front())?)
    }

    pub(super) fn charge(&mut self, cost: Duration, now: Instant) {
        self.paid_until = self.paid_until.max(now) + TIME_SHARE * cost;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extra_reports_take_turns_within_their_share_of_the_time() {
        let start = Instant::now();
        let (mut agenda, mut served) = (Agenda::new(start), Vec::new());
        (0..1000).for_each(|number| agenda.defer_report(number.to_string().into(), false));
        agenda.defer_report("first".into(), true);
        for now in (0..=60).map(|seconds| start + Duration::from_secs(seconds)) {
            while let Some(stream) = agenda.next_report(now) {
                agenda.charge(Duration::from_millis(10), now);
                served.push(stream);
            }
        }
        assert_eq!(
            (&*served[0], &*served[1], served.len()),
            ("first", "0", 400)
        );
    }
}
