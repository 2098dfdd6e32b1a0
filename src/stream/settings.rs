//! The settings of one stream.

use crate::analysis::Options;
use crate::error::{Error, require};

const MAX_WINDOW: usize = 10_000_000;

/// Settings of a [`Stream`](crate::Stream). Start from the default and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// How many of the latest samples are analysed. Default: 500.
    pub window: usize,
    /// Samples from one update to the next. Default: a tenth of the window.
    pub every: Option<usize>,
    /// How each window is analysed.
    pub analysis: Options,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            window: 500,
            every: None,
            analysis: Options::default(),
        }
    }
}

impl Settings {
    pub(crate) fn every(&self) -> u64 {
        self.every.unwrap_or(self.window / 10).max(1) as u64
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let window = self.window;
        require(
            (1..=MAX_WINDOW).contains(&window),
            "the window",
            window,
            format_args!("from 1 to {MAX_WINDOW} samples"),
        )?;
        let every = self.every.unwrap_or(1);
        require(
            (1..=u32::MAX as usize).contains(&every),
            "`every`",
            every,
            format_args!("from 1 to {} samples", u32::MAX),
        )?;
        self.analysis.check(window)
    }
}
