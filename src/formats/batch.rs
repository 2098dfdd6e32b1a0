//! Parsed samples on their way to the streams.

use std::ops::Range;

use super::{Reason, Refusal, excerpt, sample};

/// The most refusals that one batch describes. The rest are only counted.
const MAX_DESCRIBED: usize = 100;
/// The most times that one body may switch stream or skip a line, as `a 1`, `b 1`, `a 1` does
/// twice. Each switch stores a run, which costs far more than a short line's bytes.
const MAX_RUNS: usize = 1 << 20;
/// Each switch also copies the stream's name, so the names have a bound of their own.
const MAX_NAMES_BYTES: usize = 64 << 20;

/// Samples from consecutive lines, of one stream and one length.
pub(crate) struct Run<'a> {
    pub(crate) stream: &'a str,
    /// The names of the values, sorted and joined, if they have any.
    pub(crate) fields: &'a str,
    pub(crate) channels: usize,
    pub(crate) values: &'a [f64],
    pub(crate) lines: Range<u64>,
}

#[derive(Clone, Debug)]
struct StoredRun {
    name: Range<usize>,
    fields: Range<usize>,
    channels: usize,
    start: usize,
    lines: Range<u64>,
}

/// What became of some lines.
#[derive(Clone, Debug, Default)]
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

#[derive(Clone, Debug, Default)]
pub(crate) struct Batch {
    names: String,
    runs: Vec<StoredRun>,
    values: Vec<f64>,
    pub(crate) refused: Tally,
}

impl Batch {
    /// Samples that need no parsing.
    pub(crate) fn of_points<'a>(stream: &str, points: impl Iterator<Item = &'a [f64]>) -> Self {
        let mut batch = Self::default();
        for (line, point) in (1..).zip(points) {
            match sample::check(stream, point, "") {
                Ok(()) => batch.push(line, stream, "", point),
                Err(cause) => batch.refused.refuse(line..line + 1, &cause),
            }
        }
        batch
    }

    pub(super) fn push(&mut self, line: u64, stream: &str, fields: &str, sample: &[f64]) {
        if self.runs.len() >= MAX_RUNS || self.names.len() >= MAX_NAMES_BYTES {
            let cause =
                "the lines change stream, or are interrupted, too often; send fewer at once";
            return self
                .refused
                .refuse(line..line + 1, &Reason::BodyTooLarge.because(cause));
        }
        let last = self.runs.last_mut();
        let known = last
            .as_ref()
            .map_or([0..0, 0..0], |run| [run.name.clone(), run.fields.clone()]);
        let [name, fields] = [(&known[0], stream), (&known[1], fields)].map(|(known, text)| {
            if self.names[known.clone()] == *text {
                return known.clone();
            }
            self.names.push_str(text);
            self.names.len() - text.len()..self.names.len()
        });
        match last {
            Some(run)
                if (&run.name, &run.fields, run.lines.end, run.channels)
                    == (&name, &fields, line, sample.len()) =>
            {
                run.lines.end += 1
            }
            _ => self.runs.push(StoredRun {
                name,
                fields,
                channels: sample.len(),
                start: self.values.len(),
                lines: line..line + 1,
            }),
        }
        self.values.extend_from_slice(sample);
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = Run<'_>> {
        self.runs.iter().map(|run| Run {
            stream: &self.names[run.name.clone()],
            fields: &self.names[run.fields.clone()],
            channels: run.channels,
            values: &self.values[run.start..]
                [..run.channels * (run.lines.end - run.lines.start) as usize],
            lines: run.lines.clone(),
        })
    }

    /// Refuses the samples that name another stream than `stream`.
    pub(crate) fn only(mut self, stream: &str) -> Self {
        for run in self
            .runs
            .extract_if(.., |run| self.names[run.name.clone()] != *stream)
        {
            let (named, stream) = (excerpt(&self.names[run.name]), excerpt(stream));
            self.refused.refuse(
                run.lines,
                &Reason::BadName.because(format!(
                    "the line names {named}, but came on the subject of {stream}"
                )),
            );
        }
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.runs.is_empty() && self.refused.total() == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::Decoder;

    #[test]
    fn short_lines_cannot_multiply_a_long_name() {
        let batch = Batch::only(
            Decoder::whole(&"n".repeat(512), "1\na 1\n".repeat(200_000).as_bytes()),
            "a",
        );
        assert!(batch.names.len() < MAX_NAMES_BYTES + 1024);
        assert_eq!(batch.runs().count() as u64 + batch.refused.total(), 400_000);
        assert!(batch.refused.counts[Reason::BodyTooLarge as usize] > 0);
    }
}
