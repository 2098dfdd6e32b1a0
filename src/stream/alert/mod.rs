//! From scores to an alert, and from an alert to words.

mod alarm;
mod explanation;

pub(crate) use alarm::{Alarm, Excursion};
pub(super) use explanation::Onset;
pub use explanation::{ChannelChange, Explanation, RelationChange};
