//! The memory that a stream reserves.

use super::adaptation::MAX_WINDOWS;
use super::baseline::{Sketch, reference_count};
use super::detectors::MAX_RELATED_CHANNELS;
use super::events::EventDetector;
use super::intake::{Hold, MAX_READINGS, Reading};
use super::tuning_window::CHOICES;
use super::window::{backlog_bound, reserved_marks};
use super::{Embed, Learn, Mark, Overview, Settings, history};

impl Settings {
    /// About the most bytes that a stream holds between updates.
    pub(crate) fn footprint(&self, channels: usize) -> usize {
        // An embedded stream's references also keep their single samples.
        let dim = match self.embed {
            Embed::Fixed { dim, .. } => (dim + 1) * channels,
            Embed::Auto if channels == 1 => 9,
            _ => channels,
        };
        let mut held =
            self.window + backlog_bound(self.window, channels).max(self.every() as usize);
        let mut event_bytes = 0;
        if self.events {
            // These are the remembered samples, those of the present epoch, and those that wait.
            held = held
                .max((2 * history::length(channels) + history::epoch_length(channels)) as usize);
            event_bytes = EventDetector::max_bytes(channels, self);
        }
        let learnt = if self.learn() == Learn::Always {
            MAX_WINDOWS
        } else {
            0
        };
        // The window's buffer grows by an eighth, and the baseline's by doubling.
        let samples =
            (held + held / 8 + 2 * self.baseline() + (learnt + CHOICES) * self.window) * channels;
        let references = reference_count(self.baseline(), self.reference_length()) + learnt;
        let profiles = references * (self.window.min(Sketch::max_points(self)) + 200) * dim;
        let relations = channels.min(MAX_RELATED_CHANNELS).pow(2);
        let open_steps = self
            .step()
            .map_or(0, |step| (self.lateness() / step) as usize + 3);
        let intake = channels * size_of::<Hold>()
            + open_steps * (MAX_READINGS + 1) * (size_of::<Reading>() + 8 * channels);
        let marks = reserved_marks(self.window) * size_of::<Mark>();
        8 * (samples + profiles + relations + 3 * self.window * dim)
            + event_bytes
            + intake
            + marks
            + Overview::max_bytes(channels)
    }
}
