//! Why a line was not accepted.

use std::ops::Range;

use serde::Serialize;
use strum::VariantNames;

use crate::stream::intake::{LONG_ARRAY, Rejection};
use crate::stream::time::SECOND;

/// The most refusals that one batch describes. The rest are only counted.
const MAX_DESCRIBED: usize = 100;
/// What a refusal says where too many values may be a block of samples.
pub(super) const UNPACK: &str = "if a JSON array holds consecutive samples, give --unpack";

/// The `reason` label of `shapewatch_rejected_total`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, VariantNames)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Reason {
    Malformed,
    NotFinite,
    WrongChannels,
    LineTooLong,
    BadName,
    TooManyChannels,
    TooManyStreams,
    OutOfMemory,
    BodyTooLarge,
    Unauthorized,
    Late,
    WildTime,
    BadTime,
}

impl Reason {
    pub(crate) const LABELS: &[&str] = Self::VARIANTS;

    pub(super) fn is_about_time(self) -> bool {
        matches!(self, Self::BadTime | Self::WildTime)
    }

    pub(crate) fn because(self, message: impl Into<String>) -> Refusal {
        Refusal {
            line: 0,
            reason: self,
            message: message.into(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Refusal {
    /// Counted from 1 in its connection, body or message.
    pub(crate) line: u64,
    pub(crate) reason: Reason,
    pub(crate) message: String,
}

impl Refusal {
    /// Why `stream` did not take a sample.
    pub(crate) fn of(stream: &str, cause: &Rejection) -> Self {
        let stream = excerpt(stream);
        match cause {
            Rejection::Width { expected, found } => {
                let mut message = format!("stream {stream} has {expected} channels, not {found}");
                if *expected.min(found) >= 2 * LONG_ARRAY {
                    message += &format!("; {UNPACK}");
                }
                Reason::WrongChannels.because(message)
            }
            Rejection::NoChannel => Reason::WrongChannels.because(format!(
                "none of the fields is a channel of stream {stream}"
            )),
            Rejection::ArrayLength {
                field,
                expected,
                found,
            } => Reason::WrongChannels.because(format!(
                "stream {stream} has {expected} channels in {}, not {found}; {UNPACK}",
                excerpt(field)
            )),
            Rejection::Late { time, open } => Reason::Late.because(format!(
                "the time {time} is too late: stream {stream} has closed the steps before {open}, \
                 and --lateness would have to be {} s longer",
                (*open - *time) / SECOND + 1
            )),
            Rejection::Wild { time } => Reason::WildTime.because(format!(
                "the time {time} is far ahead of the other samples of stream {stream}"
            )),
            Rejection::NoTime => {
                Reason::BadTime.because("the sample has no time, which --step needs")
            }
        }
    }
}

/// The `reason` label of `shapewatch_set_aside_total`: input that is no fault, but is not used.
#[derive(Clone, Copy, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum SetAside {
    /// A line with no reading for any channel.
    NoNumber,
    /// A sample that its stream already had.
    Repeat,
    /// The wild or unreadable time of a sample that is taken all the same, because its stream has no step.
    BadTime,
}

impl SetAside {
    pub(crate) const LABELS: &[&str] = Self::VARIANTS;
}

/// The lines that some consecutive samples came on: one each, or all on the same.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lines {
    pub(crate) first: u64,
    pub(crate) samples: usize,
    pub(super) is_one: bool,
}

impl Lines {
    pub(crate) fn one(line: u64) -> Self {
        Self {
            first: line,
            samples: 1,
            is_one: true,
        }
    }

    /// The line of the sample with this index.
    pub(super) fn get(self, index: usize) -> u64 {
        self.first + if self.is_one { 0 } else { index as u64 }
    }

    pub(crate) fn part(self, samples: Range<usize>) -> Self {
        Self {
            first: self.get(samples.start),
            samples: samples.len(),
            ..self
        }
    }

    /// Adds a sample that came on `line`, if that continues these.
    pub(super) fn push(&mut self, line: u64) -> bool {
        let is_one = if self.samples == 1 {
            line == self.first
        } else {
            self.is_one
        };
        let longer = Self {
            samples: self.samples + 1,
            is_one,
            ..*self
        };
        let continues = longer.get(self.samples) == line;
        if continues {
            *self = longer;
        }
        continues
    }
}

/// What became of some lines.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    /// Refused samples, by the place of their reason in [`Reason::LABELS`].
    pub(crate) counts: [u64; Reason::LABELS.len()],
    /// The first refusals.
    pub(crate) described: Vec<Refusal>,
    /// These are in the order of [`SetAside::LABELS`].
    pub(crate) set_aside: [u64; SetAside::LABELS.len()],
}

impl Tally {
    /// Refuses the samples on `lines` for one cause.
    pub(crate) fn refuse(&mut self, lines: Lines, cause: &Refusal) {
        self.counts[cause.reason as usize] += lines.samples as u64;
        let described = (0..if lines.is_one { 1 } else { lines.samples })
            .take(MAX_DESCRIBED - self.described.len());
        self.described.extend(described.map(|index| Refusal {
            line: lines.get(index),
            ..cause.clone()
        }));
    }

    pub(crate) fn total(&self) -> u64 {
        self.counts.iter().sum()
    }
}

/// A short, quoted and escaped piece of a user's text, safe to put in a log or a terminal.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
