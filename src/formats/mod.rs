//! Bytes to samples.

mod batch;
mod document;
mod fields;
mod filer;
mod hints;
mod influx;
mod json;
mod labelled;
mod lines;
mod parser;
mod plain;
#[cfg(any(test, feature = "internals"))]
pub(crate) mod probe;
pub(crate) mod prometheus;
mod recording;
mod refusal;
pub(crate) mod table;
#[cfg(test)]
mod tests;
mod text;
pub(crate) mod time;
mod words;
mod write;

pub(crate) use crate::stream::intake::MAX_CHANNELS;
pub(crate) use batch::{Batch, Run};
pub(crate) use document::{read_file, read_text};
pub(crate) use filer::{StreamSettings, check_name};
pub(crate) use hints::{Hints, StreamHints};
pub(crate) use lines::Decoder;
pub(crate) use parser::Parser;
pub(crate) use recording::Recording;
pub(crate) use refusal::{Lines, Reason, Refusal, SetAside, Tally, excerpt};
pub(crate) use write::write_samples;

/// The stream of a sample that names none.
pub(crate) const DEFAULT_STREAM: &str = "default";
/// Room for the most channels, each with a long name and a number at full precision.
pub(crate) const MAX_LINE_BYTES: usize = 128 << 10;
/// Room for an Influx measurement with a dozen tags. A name is repeated in every metric.
pub(crate) const MAX_NAME_BYTES: usize = 512;
