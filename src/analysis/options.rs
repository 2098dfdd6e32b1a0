//! How a cloud is turned into a diagram.

use std::{fmt, str::FromStr};

use crate::error::{Error, require};
use crate::persistence::{Power, rips::MAX_VERTICES};
use crate::tuning::budget_q;

/// Up to this many points the default diagram is exact. Beyond, this many are landmarks.
const AUTO_LANDMARKS: usize = 3000;

/// What weighs each point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Weighting {
    /// MoMDist, which outliers within the budget cannot move.
    #[default]
    MomDist,
    /// Nothing: the plain Rips filtration.
    None,
}

/// How Q, the number of blocks, is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Blocks {
    /// By Lepski's method within the outlier budget, with the median weight as tolerance.
    #[default]
    Auto,
    /// As given. Q > 2m withstands m outliers.
    Fixed(usize),
}

/// Which points become vertices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Landmarks {
    /// All of up to 3,000 points, and that many landmarks of more.
    #[default]
    Auto,
    /// All: the diagram is exact. More than 16,000 points are refused.
    All,
    /// At most this many.
    Count(usize),
}

/// Settings of [`analyze`](crate::analyze). Start from the default and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Default: MoMDist.
    pub weighting: Weighting,
    /// Default: tuned, which costs a few diagrams.
    pub blocks: Blocks,
    /// The largest share of the points that may be garbage, below 0.5. Default: 0.05.
    pub outlier_budget: f64,
    /// Default: 1.
    pub power: Power,
    /// Default: only for large clouds. Time and memory grow with the square of the vertices.
    pub landmarks: Landmarks,
    /// Decides which points share a block. Default: 0.
    pub seed: u64,
    /// Whether the analysis comes with a picture.
    pub(crate) picture: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            weighting: Weighting::default(),
            blocks: Blocks::default(),
            outlier_budget: 0.05,
            power: Power::default(),
            landmarks: Landmarks::default(),
            seed: 0,
            picture: false,
        }
    }
}

impl Options {
    /// Refuses what cannot work for any cloud.
    pub(crate) fn check_alone(&self) -> Result<(), Error> {
        let budget = self.outlier_budget;
        require(
            (0.0..0.5).contains(&budget),
            "the outlier budget",
            budget,
            "a share from 0 to below 0.5",
        )
    }

    /// Refuses what cannot work for `n` points.
    pub(crate) fn check(&self, n: usize) -> Result<(), Error> {
        self.check_alone()?;
        if let Blocks::Fixed(q) = self.blocks {
            require(
                (1..=n).contains(&q),
                "Q",
                q,
                format_args!("from 1 to the number of points, {n}"),
            )?;
        }
        let vertices = self.vertices(n);
        require(
            vertices > 0,
            "the number of landmarks",
            vertices,
            "at least 1",
        )?;
        if vertices > MAX_VERTICES {
            let gigabytes = 8e-9 * (vertices as f64).powi(2);
            return Err(Error::TooLarge(format!(
                "a diagram on {vertices} points needs about {gigabytes:.0} GB; use at most {MAX_VERTICES} landmarks"
            )));
        }
        Ok(())
    }

    pub(crate) fn vertices(&self, n: usize) -> usize {
        match self.landmarks {
            Landmarks::Auto => n.min(AUTO_LANDMARKS),
            Landmarks::All => n,
            Landmarks::Count(count) => n.min(count),
        }
    }

    /// The Q at which features are counted: the budget's, or a fixed one if that is larger. Below
    /// about 25 blocks, noise makes bars as long as a true loop's, so a small budget is raised.
    pub(crate) fn reference_q(&self, n: usize) -> usize {
        let fixed = if let Blocks::Fixed(q) = self.blocks {
            q.min(n)
        } else {
            1
        };
        budget_q(self.outlier_budget, n)
            .max(fixed)
            .max(budget_q(0.05, n).min(51))
    }
}

impl Weighting {
    const NAMES: [(Self, &str); 2] = [(Self::MomDist, "momdist"), (Self::None, "none")];
}

impl FromStr for Weighting {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let found = Self::NAMES.iter().find(|(_, name)| *name == text);
        let allowed = || format!("one of {}", Self::NAMES.map(|(_, name)| name).join(", "));
        found
            .map(|(weighting, _)| *weighting)
            .ok_or_else(|| Error::parameter("the weighting", text, allowed()))
    }
}

impl fmt::Display for Weighting {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(
            Self::NAMES
                .iter()
                .find(|(weighting, _)| weighting == self)
                .map_or("", |(_, name)| name),
        )
    }
}

impl FromStr for Blocks {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match (text, text.parse()) {
            ("auto", _) => Ok(Self::Auto),
            (_, Ok(q @ 1..)) => Ok(Self::Fixed(q)),
            _ => Err(Error::parameter(
                "Q",
                text,
                "auto, or a whole number from 1 up",
            )),
        }
    }
}

impl FromStr for Landmarks {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match (text, text.parse()) {
            ("auto", _) => Ok(Self::Auto),
            ("all", _) => Ok(Self::All),
            (_, Ok(count @ 1..)) => Ok(Self::Count(count)),
            _ => Err(Error::parameter(
                "the number of landmarks",
                text,
                "auto, all, or a whole number from 1 up",
            )),
        }
    }
}
