//! Deciding that a stream has changed, and saying how.

mod alarm;
mod baseline;
mod explanation;
mod support;
#[cfg(test)]
mod tests;

use serde::Serialize;

pub(super) use alarm::Alarm;
pub(super) use baseline::Baseline;
pub use explanation::{ChannelChange, Explanation};

/// How far a window is from the baseline. 1 is the alarm level.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Scores {
    /// From the bottleneck distance between diagrams: a loop or a cluster came, went or changed.
    pub shape: f64,
    /// From the difference between MoMDist functions: the points lie elsewhere.
    pub support: f64,
}

impl Scores {
    pub(super) fn max(self) -> f64 {
        self.shape.max(self.support)
    }
}
