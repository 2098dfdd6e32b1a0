//! From scores to an alert, and from an alert to words.

mod alarm;
mod explanation;
#[cfg(test)]
mod tests;

pub(crate) use alarm::{Alarm, Excursion};
pub use explanation::{ChannelChange, Explanation, RelationChange};
