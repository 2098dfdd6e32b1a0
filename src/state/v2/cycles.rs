//! A stream's daily and weekly cycles in state format 2.

use serde::{Deserialize, Serialize};

use super::Peaks;
use crate::stream::{self as live, Period, Timestamp};

#[derive(Serialize, Deserialize)]
pub(super) struct Cycles {
    next: i64,
    slots: Vec<f32>,
    open: Option<OpenSlot>,
    novelties: [Peaks; 2],
    mismatch: Option<Mismatch>,
}

#[derive(Serialize, Deserialize)]
struct OpenSlot {
    start: (u64, i64),
    sums: Vec<(f64, u32)>,
    peak: f32,
}

#[derive(Serialize, Deserialize)]
struct Mismatch {
    score: f64,
    is_weekly: bool,
    channel: usize,
    values: [f64; 2],
    start: (u64, i64),
}

impl Cycles {
    pub(super) fn new(cycles: &live::Cycles) -> Self {
        let open = |live::OpenSlot {
                        start: (seq, time),
                        sums,
                        peak,
                    }| OpenSlot {
            start: (seq, time.0),
            sums,
            peak,
        };
        let mismatch = |live::Mismatch {
                            score,
                            period,
                            channel,
                            values,
                            start: (seq, time),
                        }| Mismatch {
            score,
            is_weekly: period == Period::Week,
            channel,
            values,
            start: (seq, time.0),
        };
        Self {
            next: cycles.next,
            slots: cycles.slots.iter().copied().collect(),
            open: cycles.open.clone().map(open),
            novelties: cycles.novelties.each_ref().map(Peaks::new),
            mismatch: cycles.mismatch.map(mismatch),
        }
    }

    pub(super) fn into_live(self) -> live::Cycles {
        let open = |OpenSlot {
                        start: (seq, time),
                        sums,
                        peak,
                    }| live::OpenSlot {
            start: (seq, Timestamp(time)),
            sums,
            peak,
        };
        let mismatch = |Mismatch {
                            score,
                            is_weekly,
                            channel,
                            values,
                            start: (seq, time),
                        }| live::Mismatch {
            score,
            period: if is_weekly { Period::Week } else { Period::Day },
            channel,
            values,
            start: (seq, Timestamp(time)),
        };
        live::Cycles {
            next: self.next,
            slots: self.slots.into(),
            open: self.open.map(open),
            novelties: self.novelties.map(Peaks::into_live),
            mismatch: self.mismatch.map(mismatch),
        }
    }
}
