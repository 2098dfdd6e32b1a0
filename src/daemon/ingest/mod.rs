//! Sources of samples. Each turns what it receives into batches, and hands them to the [`Sink`].
//!
//! Sources that are HTTP routes are in `http`, and the parsers are in [`crate::formats`].
//!
//! [`Sink`]: super::sink::Sink

pub(super) mod lines;
#[cfg(feature = "mqtt")]
pub(super) mod mqtt;
