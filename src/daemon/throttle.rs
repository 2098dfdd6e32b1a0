//! Keeps a flood of bad input from becoming a flood of logs.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::board::lock;

const BURST: u32 = 10;
const PERIOD: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Throttle {
    /// When the current period began, and the messages in it.
    period: Mutex<Option<(Instant, u32)>>,
}

impl Throttle {
    /// Whether another message may be logged now.
    pub(super) fn allows(&self) -> bool {
        let mut period = lock(&self.period);
        period.take_if(|(start, _)| start.elapsed() >= PERIOD);
        let (_, count) = period.get_or_insert_with(|| (Instant::now(), 0));
        *count = count.saturating_add(1);
        if *count == BURST + 1 {
            tracing::warn!(
                "more refusals follow; for up to {PERIOD:?} they are only counted, in /metrics"
            );
        }
        *count <= BURST
    }
}
