//! The memory that a stream reserves.

use super::window::backlog_bound;
use super::{Embed, Settings};

impl Settings {
    /// About the most bytes that a stream holds between updates. Growing buffers may double.
    pub(crate) fn footprint(&self, channels: usize) -> usize {
        let dim = match self.embed {
            Embed::Fixed { dim, .. } => dim * channels,
            Embed::Auto if channels == 1 => 8,
            _ => channels,
        };
        let backlog = backlog_bound(self.window, channels).max(self.every() as usize);
        let samples = 2 * (self.window + self.baseline() + backlog) * channels;
        let references = self.baseline().div_ceil(self.window).clamp(12, 32)
            * (self.window.min(1500) + 200)
            * dim;
        8 * (samples + references + 3 * self.window * dim)
    }
}
