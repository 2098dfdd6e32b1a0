//! The samples of a stream, and which of its updates are due.

use std::collections::VecDeque;

use super::Settings;
use crate::geometry::Cloud;

/// The most values kept beyond the window for updates that are late: 1 MB.
const BACKLOG_VALUES: usize = 1 << 17;

/// The window as it was at one sample.
pub(crate) struct View {
    pub(crate) samples: Cloud,
    /// Samples accepted up to the window's end.
    pub(crate) seq: u64,
    /// False for an extra look between updates, which must leave no trace.
    pub(crate) scheduled: bool,
    /// The samples that came before the baseline now in force, or being collected.
    pub(super) baseline_from: u64,
    /// The baseline's samples, in the first scheduled view after the last of them.
    pub(super) baseline: Option<Cloud>,
}

pub(crate) struct Window {
    channels: usize,
    length: u64,
    every: u64,
    /// The window of the next update, and everything since.
    values: VecDeque<f64>,
    seq: u64,
    /// Where the next update's window ends.
    due: u64,
    skipped: u64,
    baseline_length: usize,
    baseline_from: u64,
    /// Collected here, so that skipped updates cannot change what is learnt.
    baseline: Option<Vec<f64>>,
}

impl Window {
    pub(crate) fn new(channels: usize, settings: &Settings) -> Self {
        let (length, every) = (settings.window as u64, settings.every());
        Self {
            channels,
            length,
            every,
            values: VecDeque::new(),
            seq: 0,
            due: every,
            skipped: 0,
            baseline_length: settings.baseline(),
            baseline_from: 0,
            baseline: Some(Vec::new()),
        }
    }

    pub(crate) fn channels(&self) -> usize {
        self.channels
    }

    pub(crate) fn seq(&self) -> u64 {
        self.seq
    }

    /// Updates that will never run, because newer windows came first.
    pub(crate) fn skipped(&self) -> u64 {
        self.skipped
    }

    /// Updates whose window is complete.
    pub(crate) fn backlog(&self) -> u64 {
        (self.seq + self.every - self.due) / self.every
    }

    /// Takes whole samples of finite values.
    pub(crate) fn extend(&mut self, values: &[f64]) {
        self.values.extend(values);
        if let Some(baseline) = &mut self.baseline {
            let room = self.baseline_length * self.channels - baseline.len();
            baseline.extend_from_slice(&values[..values.len().min(room)]);
        }
        self.seq += (values.len() / self.channels) as u64;
        if self.seq > self.due + (BACKLOG_VALUES / self.channels) as u64 {
            self.skip_to(((BACKLOG_VALUES / self.channels) as u64 / self.every).max(1));
        }
        let needed = self.seq - self.seq.min(self.due).saturating_sub(self.length);
        self.values.drain(
            ..self
                .values
                .len()
                .saturating_sub(needed as usize * self.channels),
        );
    }

    /// Starts a new baseline after sample `seq`, or as soon after it as samples are still held.
    pub(crate) fn learn_after(&mut self, seq: u64) {
        let held = (self.seq - seq).min((self.values.len() / self.channels) as u64);
        self.baseline_from = self.seq - held;
        let values = self
            .values
            .range(self.values.len() - held as usize * self.channels..);
        self.baseline = Some(
            values
                .take(self.baseline_length * self.channels)
                .copied()
                .collect(),
        );
    }

    /// Gives up all but the newest `keep` of the updates that are due.
    pub(crate) fn skip_to(&mut self, keep: u64) {
        let skipped = self.backlog().saturating_sub(keep);
        self.due += skipped * self.every;
        self.skipped += skipped;
    }

    /// The window of the oldest update that is due.
    pub(crate) fn next_view(&mut self) -> Option<View> {
        let mut view = (self.due <= self.seq).then(|| self.view(self.due, true))?;
        let complete = self
            .baseline
            .take_if(|_| self.due >= self.baseline_from + self.baseline_length as u64);
        view.baseline = complete.map(|values| Cloud::from_flat(self.channels, values));
        self.due += self.every;
        Some(view)
    }

    /// The window up to the latest sample, of which there must be one.
    pub(crate) fn latest_view(&self) -> View {
        self.view(self.seq, false)
    }

    fn view(&self, seq: u64, scheduled: bool) -> View {
        let end = self.values.len() - (self.seq - seq) as usize * self.channels;
        let start = end - seq.min(self.length) as usize * self.channels;
        let samples = Cloud::from_flat(
            self.channels,
            self.values.range(start..end).copied().collect(),
        );
        View {
            samples,
            seq,
            scheduled,
            baseline_from: self.baseline_from,
            baseline: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn every_update_is_served_or_counted_and_memory_is_bounded(
            length in 1..300usize, every in 1..400usize,
            steps in prop::collection::vec((prop_oneof![9 => 1..500u32, 1 => 1..200_000u32], 0..4), 1..30),
        ) {
            let mut window = Window::new(1, &Settings { window: length, every: Some(every), ..Settings::default() });
            let (mut sent, mut served) = (0, 0);
            for (count, views) in steps {
                window.extend(&(sent..sent + count).map(f64::from).collect::<Vec<_>>());
                sent += count;
                prop_assert!(window.values.len() <= length + BACKLOG_VALUES);
                let mut taken: Vec<View> = (0..views).filter_map(|_| window.next_view()).collect();
                served += taken.len() as u64;
                taken.push(window.latest_view());
                for view in taken {
                    let expected: Vec<f64> = (view.seq.saturating_sub(length as u64)..view.seq).map(|i| i as f64).collect();
                    prop_assert_eq!(view.samples.coordinates(), expected);
                }
                prop_assert_eq!(served + window.skipped() + window.backlog(), u64::from(sent) / every as u64);
            }
        }
    }
}
