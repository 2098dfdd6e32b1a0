//! State format 1, as plain types that mirror its bytes.
//!
//! bincode writes fields and variants by position. So the types here must never change: only their
//! conversions follow the live types.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::StreamSnapshot;
use crate::stream::{self, ChangeState, DetectorState};
use crate::tuning::{Rung, SteadyChoice};

#[derive(Serialize, Deserialize)]
pub(super) enum Record<'a> {
    Stream(Box<Stream>),
    Samples {
        stream: Cow<'a, str>,
        values: Cow<'a, [f64]>,
    },
    Update {
        stream: Cow<'a, str>,
        seq: u64,
        state: State,
    },
    Relearn {
        stream: Cow<'a, str>,
        seq: u64,
    },
    Delete {
        stream: Cow<'a, str>,
    },
    End,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Stream {
    name: String,
    channel_names: String,
    settings: Vec<(String, String)>,
    window: Window,
    state: State,
}

#[derive(Serialize, Deserialize)]
struct Window {
    channels: usize,
    length: u64,
    every: u64,
    values: Vec<f64>,
    seq: u64,
    due: u64,
    skipped: u64,
    baseline_length: u64,
    baseline_from: u64,
    baseline: Arc<Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct State {
    q: Option<usize>,
    lower_choices: Vec<usize>,
    /// Each rung's Q, its tolerance, and the Q that rejected it.
    ladder: Vec<(usize, f64, Option<usize>)>,
    tuned_at: u64,
    excursion: Option<Excursion>,
    score: f64,
    scored_at: u64,
    baseline_from: u64,
}

#[derive(Serialize, Deserialize)]
struct Excursion {
    since: u64,
    evidence: f64,
    raised: Option<u64>,
}

impl<'a> From<&'a super::Record<'_>> for Record<'a> {
    fn from(record: &'a super::Record<'_>) -> Self {
        use super::Record as Live;
        match record {
            Live::Stream(snapshot) => Self::Stream(Box::new((&**snapshot).into())),
            Live::Samples { stream, values } => Self::Samples {
                stream: Cow::Borrowed(stream),
                values: Cow::Borrowed(values),
            },
            Live::Update {
                stream,
                seq,
                detector_state,
            } => Self::Update {
                stream: Cow::Borrowed(stream),
                seq: *seq,
                state: detector_state.into(),
            },
            Live::Relearn { stream, seq } => Self::Relearn {
                stream: Cow::Borrowed(stream),
                seq: *seq,
            },
            Live::Delete { stream } => Self::Delete {
                stream: Cow::Borrowed(stream),
            },
            Live::End => Self::End,
        }
    }
}

impl<'a> From<Record<'a>> for super::Record<'a> {
    fn from(record: Record<'a>) -> Self {
        match record {
            Record::Stream(stream) => Self::Stream(Cow::Owned((*stream).into())),
            Record::Samples { stream, values } => Self::Samples { stream, values },
            Record::Update { stream, seq, state } => Self::Update {
                stream,
                seq,
                detector_state: state.into(),
            },
            Record::Relearn { stream, seq } => Self::Relearn { stream, seq },
            Record::Delete { stream } => Self::Delete { stream },
            Record::End => Self::End,
        }
    }
}

impl From<&StreamSnapshot> for Stream {
    fn from(snapshot: &StreamSnapshot) -> Self {
        let window = &snapshot.window;
        Self {
            name: snapshot.name.clone(),
            channel_names: snapshot.channel_names.clone(),
            settings: snapshot.settings.clone(),
            window: Window {
                channels: window.channels,
                length: window.length,
                every: window.every,
                values: window.values.iter().copied().collect(),
                seq: window.seq,
                due: window.due,
                skipped: window.skipped,
                baseline_length: window.baseline_length,
                baseline_from: window.baseline_from,
                baseline: window.baseline.clone(),
            },
            state: (&snapshot.detector_state).into(),
        }
    }
}

impl From<Stream> for StreamSnapshot {
    fn from(stored: Stream) -> Self {
        let window = stored.window;
        Self {
            name: stored.name,
            channel_names: stored.channel_names,
            settings: stored.settings,
            window: stream::Window {
                channels: window.channels,
                length: window.length,
                every: window.every,
                values: window.values.into(),
                seq: window.seq,
                due: window.due,
                skipped: window.skipped,
                baseline_length: window.baseline_length,
                baseline_from: window.baseline_from,
                min_baseline: window.baseline_length,
                baseline: window.baseline,
                events: None,
            },
            detector_state: stored.state.into(),
        }
    }
}

impl From<&DetectorState> for State {
    fn from(state: &DetectorState) -> Self {
        let DetectorState {
            retuner,
            change:
                ChangeState {
                    alarm,
                    baseline_from,
                    ..
                },
        } = state;
        Self {
            q: retuner.choice.q,
            lower_choices: retuner.choice.lower.clone(),
            ladder: retuner
                .ladder
                .iter()
                .map(|rung| (rung.q, rung.tolerance, rung.rejected_by))
                .collect(),
            tuned_at: retuner.tuned_at,
            excursion: alarm.excursion.map(|live| Excursion {
                since: live.since,
                evidence: live.evidence,
                raised: live.raised,
            }),
            score: alarm.score,
            scored_at: alarm.seq,
            baseline_from: *baseline_from,
        }
    }
}

impl From<State> for DetectorState {
    fn from(stored: State) -> Self {
        let rung = |(q, tolerance, rejected_by)| Rung {
            q,
            tolerance,
            rejected_by,
        };
        let excursion = |Excursion {
                             since,
                             evidence,
                             raised,
                         }| stream::Excursion {
            since,
            evidence,
            raised,
        };
        Self {
            retuner: stream::Retuner {
                choice: SteadyChoice {
                    q: stored.q,
                    lower: stored.lower_choices,
                },
                ladder: stored.ladder.into_iter().map(rung).collect(),
                tuned_at: stored.tuned_at,
            },
            change: ChangeState {
                alarm: stream::Alarm {
                    excursion: stored.excursion.map(excursion),
                    score: stored.score,
                    seq: stored.scored_at,
                },
                baseline_from: stored.baseline_from,
                ..ChangeState::default()
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::daemon::storage::format;

    #[test]
    fn released_files_come_out_of_the_live_types_byte_for_byte() {
        for file in [
            &include_bytes!("../../../tests/fixtures/state-v1/snapshot-00000003")[..],
            include_bytes!("../../../tests/fixtures/state-v1/log-00000003"),
        ] {
            let mut written = format::header();
            let copy = |record| {
                format::append(&mut written, &record);
                true
            };
            format::read(file, copy).unwrap();
            assert!(written == file);
        }
    }
}
