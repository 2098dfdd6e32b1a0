//! The entries of a log.

use std::borrow::Cow;

use super::StreamSnapshot;
use crate::stream::DetectorState;

#[derive(Debug, PartialEq)]
pub(in crate::daemon) enum Record<'a> {
    /// A whole stream: a new one in a log, or any in a snapshot.
    Stream(Cow<'a, StreamSnapshot>),
    Samples {
        stream: Cow<'a, str>,
        values: Cow<'a, [f64]>,
    },
    /// The update at `seq` has finished, and left this state.
    Update {
        stream: Cow<'a, str>,
        seq: u64,
        detector_state: DetectorState,
    },
    /// A new baseline starts after the sample `seq`.
    Relearn {
        stream: Cow<'a, str>,
        seq: u64,
    },
    Delete {
        stream: Cow<'a, str>,
    },
    /// The last record of a snapshot.
    End,
}
