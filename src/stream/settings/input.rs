//! The types of the settings that say how a stream's input is read.

use std::str::FromStr;
use std::time::Duration;

use strum::{IntoStaticStr, VariantArray};

use crate::error::{Error, parse_variant};

/// Some channels, each given by its name or by its number from 1.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ChannelList(pub(crate) Vec<String>);

impl ChannelList {
    /// Whether the channel with this index is among them, in a stream whose channels have these names.
    pub(crate) fn has(&self, channel: usize, names: &[String]) -> bool {
        self.0
            .iter()
            .any(|given| names.get(channel) == Some(given) || given.parse() == Ok(channel + 1))
    }
}

/// The order of the numbers in a date such as `03/04/26`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

impl FromStr for DateOrder {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        parse_variant("the order of dates", text)
    }
}

/// A number of points, as a user gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Length {
    Points(usize),
    /// As many steps as cover this.
    Time(Duration),
}

impl Length {
    /// Gives `None` for a time without a step.
    pub(super) fn points(self, step: Option<Duration>) -> Option<usize> {
        match self {
            Self::Points(points) => Some(points),
            Self::Time(time) => step.map(|step| {
                time.as_nanos()
                    .div_ceil(step.as_nanos())
                    .try_into()
                    .unwrap_or(usize::MAX)
            }),
        }
    }
}

/// The settings that may be given as a time, which only the step turns into points.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Lengths {
    pub(crate) window: Option<Length>,
    pub(crate) every: Option<Length>,
    pub(crate) baseline: Option<Length>,
}
