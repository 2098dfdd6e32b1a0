//! Why a line was not accepted.

use serde::Serialize;
use strum::VariantNames;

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

/// A short, quoted and escaped piece of a user's text, safe to put in a log or a terminal.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
