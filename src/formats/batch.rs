//! Parsed samples on their way to the streams.

use std::ops::Range;

use super::{Reason, Refusal};

/// The most refusals that one batch describes. The rest are only counted.
const MAX_DESCRIBED: usize = 100;

/// Samples from consecutive lines, of one stream and one length.
pub(crate) struct Run<'a> {
    pub(crate) stream: &'a str,
    pub(crate) channels: usize,
    pub(crate) values: &'a [f64],
    pub(crate) lines: Range<u64>,
}

#[derive(Debug)]
struct StoredRun {
    name: Range<usize>,
    channels: usize,
    start: usize,
    lines: Range<u64>,
}

/// What became of some lines.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    /// Refused lines, by the place of their reason in [`Reason::LABELS`].
    pub(crate) counts: [u64; Reason::LABELS.len()],
    /// The first refusals.
    pub(crate) described: Vec<Refusal>,
}

impl Tally {
    /// Refuses `lines` for one cause.
    pub(crate) fn refuse(&mut self, lines: Range<u64>, cause: &Refusal) {
        self.counts[cause.reason as usize] += lines.end - lines.start;
        let described = lines.take(MAX_DESCRIBED - self.described.len());
        self.described.extend(described.map(|line| Refusal {
            line,
            ..cause.clone()
        }));
    }

    pub(crate) fn total(&self) -> u64 {
        self.counts.iter().sum()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Batch {
    names: String,
    runs: Vec<StoredRun>,
    values: Vec<f64>,
    pub(crate) refused: Tally,
}

impl Batch {
    pub(crate) fn push(&mut self, line: u64, stream: &str, sample: &[f64]) {
        let same_stream = |run: &&mut StoredRun| self.names[run.name.clone()] == *stream;
        match self.runs.last_mut().filter(same_stream) {
            Some(run) if run.lines.end == line && run.channels == sample.len() => {
                run.lines.end += 1
            }
            last => {
                let name = last.map(|run| run.name.clone()).unwrap_or_else(|| {
                    self.names.push_str(stream);
                    self.names.len() - stream.len()..self.names.len()
                });
                let (channels, start) = (sample.len(), self.values.len());
                self.runs.push(StoredRun {
                    name,
                    channels,
                    start,
                    lines: line..line + 1,
                });
            }
        }
        self.values.extend_from_slice(sample);
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = Run<'_>> {
        self.runs.iter().map(|run| Run {
            stream: &self.names[run.name.clone()],
            channels: run.channels,
            values: &self.values[run.start..]
                [..run.channels * (run.lines.end - run.lines.start) as usize],
            lines: run.lines.clone(),
        })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.runs.is_empty() && self.refused.total() == 0
    }
}
