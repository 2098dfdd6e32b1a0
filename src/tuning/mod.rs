//! Choosing Q, the number of blocks.

pub(crate) mod lepski;
pub(crate) mod resampling;
mod theory;

pub use lepski::Rung;
pub use resampling::Trial;
pub use theory::{Confidence, Theory};

/// The least Q that withstands a share `budget` of outliers among `n` points.
pub(crate) fn budget_q(budget: f64, n: usize) -> usize {
    // The nudge keeps 0.29 · 100 from rounding down to 28.
    let outliers = (budget * n as f64 + 1e-9) as usize;
    2 * outliers.min((n - 1) / 2) + 1
}
