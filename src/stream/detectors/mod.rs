//! The ways in which a window can differ from the baseline. Each gives one score.
//!
//! To add a detector, write a file that implements [`Detector`] and add it to the list below. Its
//! score then reaches the alert, the report, the metrics and gRPC.

mod shape;
mod support;

use serde::Serialize;

use super::Settings;
use super::baseline::{Baseline, Observation};
use crate::geometry::order;

trait Detector: Send + Sync {
    /// Learns how far normal windows are from the baseline, which sets the alarm level.
    fn calibrate(baseline: &Baseline) -> Self
    where
        Self: Sized;

    /// The window's distance from the baseline, divided by the alarm level.
    fn score(&self, baseline: &Baseline, window: &Observation) -> f64;
}

/// Declares [`Scores`] and [`Detectors`], each with one field for each detector.
macro_rules! detectors {
    ($($name:ident: $detector:ty = $description:literal;)*) => {
        /// How far a window is from the baseline. 1 is the alarm level.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
        #[non_exhaustive]
        pub struct Scores {
            $(#[doc = $description] pub $name: f64,)*
        }

        impl Scores {
            /// The name and description of each score, in the order of [`Self::values`].
            pub(crate) const KINDS: &[(&str, &str)] = &[$((stringify!($name), $description),)*];

            pub(crate) fn values(self) -> [f64; Self::KINDS.len()] {
                [$(self.$name,)*]
            }

            fn map(self, change: impl Fn(f64) -> f64) -> Self {
                Self { $($name: change(self.$name),)* }
            }
        }

        /// All detectors, calibrated on one baseline.
        pub(super) struct Detectors {
            $($name: $detector,)*
        }

        impl Detectors {
            pub(super) fn calibrate(baseline: &Baseline) -> Self {
                Self { $($name: Detector::calibrate(baseline),)* }
            }

            fn raw_scores(&self, baseline: &Baseline, window: &Observation) -> Scores {
                Scores { $($name: self.$name.score(baseline, window),)* }
            }
        }
    };
}

detectors! {
    shape: shape::ShapeDetector = "The part of the score that compares diagrams.";
    support: support::SupportDetector = "The part of the score that compares where the points lie.";
}

impl Scores {
    /// Each score with its name.
    pub(crate) fn named(self) -> impl Iterator<Item = (&'static str, f64)> {
        Self::KINDS.iter().map(|(name, _)| *name).zip(self.values())
    }

    pub(super) fn max(self) -> f64 {
        self.values().into_iter().fold(0.0, f64::max)
    }
}

impl Detectors {
    pub(super) fn score(
        &self,
        baseline: &Baseline,
        window: &Observation,
        settings: &Settings,
    ) -> Scores {
        let scores = self
            .raw_scores(baseline, window)
            .map(|score| (score * settings.sensitivity).min(f64::MAX));
        if window.nearest.is_switch {
            // Halfway between two modes a window is like neither, and only the support allows for that.
            scores.map(|score| score.min(scores.support))
        } else {
            scores
        }
    }
}

/// The usual distance between references. A mode that was seen only once has no match, so distances
/// are capped at three times their median, or it would deafen the detector.
fn usual(distances: &[f64]) -> f64 {
    let cap = 3.0 * order::median(distances);
    order::mean(
        &distances
            .iter()
            .map(|distance| distance.min(cap))
            .collect::<Vec<_>>(),
    )
}
