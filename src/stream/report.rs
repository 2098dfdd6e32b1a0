//! What a stream publishes.

use serde::Serialize;

use crate::analysis::Analysis;

/// Where a stream stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// Still learning what is normal.
    Warming,
    /// Like its baseline.
    Ok,
}

/// The outcome of one update.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The stream's name.
    pub stream: String,
    /// Samples accepted up to this window's end.
    pub seq: u64,
    /// The shape of the window.
    #[serde(flatten)]
    pub analysis: Analysis,
    /// Where the stream stands.
    pub state: State,
}
