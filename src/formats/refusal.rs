//! Why a line was not accepted.

use serde::Serialize;

macro_rules! reasons {
    ($($variant:ident $label:literal,)*) => {
        /// The `reason` label of `shapewatch_rejected_total`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
        pub(crate) enum Reason {
            $(#[serde(rename = $label)] $variant,)*
        }

        impl Reason {
            pub(crate) const LABELS: &[&str] = &[$($label,)*];
        }
    };
}

reasons! {
    Malformed "malformed",
    NotFinite "not_finite",
    WrongChannels "wrong_channels",
    LineTooLong "line_too_long",
    BadName "bad_name",
    TooManyChannels "too_many_channels",
    TooManyStreams "too_many_streams",
    OutOfMemory "out_of_memory",
    BodyTooLarge "body_too_large",
    Unauthorized "unauthorized",
}

impl Reason {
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
