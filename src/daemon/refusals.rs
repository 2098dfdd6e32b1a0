//! Counts refused input and logs it, without letting a flood of input become a flood of logs.

use std::fmt::Display;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use prometheus::IntCounter;

use super::metrics::Metrics;
use super::sync::lock;
use crate::formats::{Refusal, Tally};

/// The most messages in one period: enough to show the pattern of a fault, and about a line a second.
const BURST: u32 = 10;
const PERIOD: Duration = Duration::from_secs(10);

pub(super) struct RefusalLog {
    rejected: Vec<IntCounter>,
    set_aside: Vec<IntCounter>,
    connections_refused: IntCounter,
    /// When the current period began, and the messages in it.
    period: Mutex<Option<(Instant, u32)>>,
}

impl RefusalLog {
    pub(super) fn new(metrics: &Metrics) -> Self {
        Self {
            rejected: metrics.rejected.clone(),
            set_aside: metrics.set_aside.clone(),
            connections_refused: metrics.connections_refused.clone(),
            period: Mutex::default(),
        }
    }

    /// Counts refused lines, and logs the first of them.
    pub(super) fn lines(&self, refused: &Tally, source: &str) {
        let counts = self
            .rejected
            .iter()
            .zip(&refused.counts)
            .chain(self.set_aside.iter().zip(&refused.set_aside));
        for (counter, &count) in counts.filter(|(_, count)| **count > 0) {
            counter.inc_by(count);
        }
        for refusal in refused.described.iter().take_while(|_| self.may_log()) {
            tracing::warn!(source, line = refusal.line, "refused: {}", refusal.message);
        }
    }

    /// Counts the refusal of a whole request or message.
    pub(super) fn request(&self, cause: &Refusal, source: &str) {
        self.rejected[cause.reason as usize].inc();
        if self.may_log() {
            tracing::warn!(source, "refused: {}", cause.message);
        }
    }

    pub(super) fn connection(&self, cause: impl Display) {
        self.connections_refused.inc();
        if self.may_log() {
            tracing::warn!("refused a connection: {cause}");
        }
    }

    /// Whether another message may be logged now.
    fn may_log(&self) -> bool {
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
