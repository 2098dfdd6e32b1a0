//! How far a stream's samples have been read, in a way that outlasts the numbering of the messages.

use std::time::{SystemTime, UNIX_EPOCH};

use async_nats::jetstream::stream::State;
use serde::{Deserialize, Serialize};

use crate::stream::time::nanoseconds;

/// This is part of a lease. The first release stored only the sequence number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Position {
    #[serde(rename = "covered")]
    pub(super) sequence: u64,
    /// No message up to there was stored later than this, in nanoseconds by the server's clock.
    #[serde(rename = "covered_time", default)]
    pub(super) time: Option<i64>,
}

impl Position {
    pub(super) fn new(sequence: u64, time: impl Into<SystemTime>) -> Self {
        Self {
            sequence,
            time: time.into().duration_since(UNIX_EPOCH).ok().map(nanoseconds),
        }
    }

    pub(super) fn advance(&mut self, to: Self) {
        (self.sequence, self.time) = (self.sequence.max(to.sequence), self.time.max(to.time));
    }
}

/// The first and the last of the messages that JetStream retains.
#[derive(Clone, Copy, Default)]
pub(super) struct Retained {
    pub(super) first: Position,
    pub(super) last: Position,
}

impl Retained {
    pub(super) fn of(state: &State) -> Self {
        Self {
            first: Position::new(state.first_sequence, state.first_timestamp),
            last: Position::new(state.last_sequence, state.last_timestamp),
        }
    }

    /// The last message that is no longer retained.
    pub(super) fn dropped(&self) -> u64 {
        self.first.sequence.saturating_sub(1)
    }

    /// Whether the numbers have started again since `position` was reached, as they do when JetStream's
    /// stream is deleted and created anew.
    pub(super) fn is_renumbered_since(&self, position: Position) -> bool {
        self.last.sequence < position.sequence
            || (self.first.sequence <= position.sequence
                && position.time.is_some()
                && self.first.time > position.time)
    }
}
