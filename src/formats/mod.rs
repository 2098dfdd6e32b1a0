//! Bytes to samples.

mod batch;
mod channels;
mod document;
mod fields;
mod influx;
mod lines;
pub(crate) mod message;
#[cfg(any(test, feature = "internals"))]
pub(crate) mod probe;
mod refusal;
mod sample;
pub(crate) mod table;
pub(crate) mod time;

pub(crate) use batch::{Batch, Run, Tally};
pub(crate) use channels::Channels;
pub(crate) use document::{read_file, read_text};
pub(crate) use fields::SEPARATOR;
pub(crate) use lines::Decoder;
pub(crate) use refusal::{Reason, Refusal, excerpt};
pub(crate) use sample::{check_name, write_sample};

/// The stream of a sample that names none.
pub(crate) const DEFAULT_STREAM: &str = "default";
/// Room for the most channels, each with a long name and a number at full precision.
pub(crate) const MAX_LINE_BYTES: usize = 128 << 10;
/// Room for an Influx measurement with a dozen tags. A name is repeated in every metric.
pub(crate) const MAX_NAME_BYTES: usize = 512;
/// Room for a whole spectrum in one sample. The cost of an update grows with the channels.
pub(crate) const MAX_CHANNELS: usize = 1024;
