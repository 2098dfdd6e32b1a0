//! A stream's channels, and how the values of a sample map onto them.

use std::borrow::Cow;

use super::{Reason, Refusal, Run, SEPARATOR, excerpt};

#[derive(Clone)]
pub(crate) struct Channels {
    pub(crate) count: usize,
    /// Joined as in a [`Run`]. Empty if the channels have no names.
    pub(crate) names: String,
}

impl Channels {
    /// The channels of a stream that starts with `run`. If it has named fields, `configured` names choose
    /// among them.
    pub(crate) fn of(run: &Run<'_>, configured: &[String]) -> Self {
        if configured.len() == run.channels || !(configured.is_empty() || run.fields.is_empty()) {
            Self {
                count: configured.len(),
                names: configured.join(&SEPARATOR.to_string()),
            }
        } else {
            Self {
                count: run.channels,
                names: run.fields.to_owned(),
            }
        }
    }

    pub(crate) fn list(&self) -> Vec<String> {
        self.names
            .split_terminator(SEPARATOR)
            .map(str::to_owned)
            .collect()
    }

    /// The values of `run` for these channels. Named fields that are no channel are set aside.
    pub(crate) fn pick<'a>(&self, run: &Run<'a>) -> Result<Cow<'a, [f64]>, Refusal> {
        if run.fields.is_empty() || self.names.is_empty() || run.fields == self.names {
            let wrong = || {
                Reason::WrongChannels.because(format!(
                    "stream {} has {} channels, not {}",
                    excerpt(run.stream),
                    self.count,
                    run.channels
                ))
            };
            return if run.channels == self.count {
                Ok(run.values.into())
            } else {
                Err(wrong())
            };
        }
        let fields: Vec<&str> = run.fields.split(SEPARATOR).collect();
        let missing = |name| {
            Reason::WrongChannels.because(format!(
                "stream {} needs the field {}",
                excerpt(run.stream),
                excerpt(name)
            ))
        };
        let places = self
            .names
            .split(SEPARATOR)
            .map(|name| fields.binary_search(&name).map_err(|_| missing(name)));
        let places: Vec<usize> = places.collect::<Result<_, _>>()?;
        Ok(run
            .values
            .chunks_exact(run.channels)
            .flat_map(|sample| places.iter().map(|&place| sample[place]))
            .collect())
    }
}
