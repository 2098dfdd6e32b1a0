//! Which band comes next, and whether to sort it. This decides the speed, never the result.
//!
//! Places in the filtration are ranks: steps of about n/2 edges.

use super::quiet::{Event, MAX_CLASSES};

pub(super) struct Band {
    pub(super) end: usize,
    pub(super) sorted: bool,
    /// The end of the band after it, if so many loops are about that it is sure to be sorted too.
    pub(super) then: Option<usize>,
}

pub(super) struct Schedule {
    /// The width of a band that costs as much to sort as to try unsorted.
    narrow: usize,
    rank: usize,
    /// The width of the next band, if nothing is known to lie ahead.
    stride: usize,
    /// Recent failures. Each doubles what is sorted before the next try.
    failures: u32,
    /// An event that is known to come by the given rank.
    ahead: Option<(usize, Event)>,
}

impl Schedule {
    pub(super) fn new(narrow: usize) -> Self {
        Self {
            narrow,
            rank: 0,
            stride: narrow,
            failures: 0,
            ahead: None,
        }
    }

    /// `births` counts the loops born in the last band.
    pub(super) fn next(&self, live_classes: usize, births: usize) -> Band {
        let Self {
            narrow,
            rank,
            stride,
            ..
        } = *self;
        let (end, sorted) = match self.ahead {
            _ if rank == 0 || live_classes > MAX_CLASSES || births > 2 => (rank + narrow, true),
            Some((end, Event::Birth(_))) if end - rank > narrow => (end - 1, false),
            Some((end, Event::Death)) if end - rank > 2 * narrow => (rank.midpoint(end), false),
            // Most loops die young, so the band goes on a little.
            Some((end, _)) => (end + (narrow << self.failures.min(4)) / 4, true),
            None => (rank + stride, false),
        };
        Band {
            end,
            sorted,
            then: (rank == 0 || live_classes > MAX_CLASSES).then_some(end + narrow),
        }
    }

    pub(super) fn failed(&mut self, end: usize, event: Event) {
        let by = if let Event::Birth(by) = event {
            by.clamp(self.rank + 1, end)
        } else {
            end
        };
        self.failures += u32::from(self.ahead.is_none());
        self.ahead = Some((by, event));
    }

    pub(super) fn passed(&mut self, end: usize, sorted: bool) {
        // An edge much longer than all before it has no witness among them.
        self.stride = (2 * if sorted { self.narrow } else { self.stride }).min(end);
        if !sorted && self.ahead.is_none() {
            self.failures /= 2;
        }
        self.rank = end;
        self.ahead.take_if(|(by, _)| *by <= end);
    }
}
