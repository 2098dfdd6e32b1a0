//! From scores to an alert, and from an alert to words.

mod alarm;
mod explanation;
#[cfg(test)]
mod tests;

pub(super) use alarm::Alarm;
pub use explanation::{ChannelChange, Explanation};
