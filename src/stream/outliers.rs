//! Single points that are far from the bulk of a window.

use serde::Serialize;

use super::frame::Frame;
use super::{Settings, View};
use crate::geometry::{Cloud, order};
use crate::weights::{BlockIndex, Sample};

/// The most points of a window that decide its threshold.
const TYPICAL: usize = 2000;

/// How far one sample is from a window.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PointScore {
    /// Its MoMDist, in scaled units.
    pub weight: f64,
    /// The weight over that from which a point is an outlier.
    pub score: f64,
    /// Whether the score is above 1.
    pub outlier: bool,
}

/// The weight beyond which a point is an outlier: far above the typical one, and clearly above that
/// of the sparse parts of the bulk.
pub(super) fn threshold(weights: &[f64], budget: f64) -> f64 {
    let [median, high] = order::quantiles(weights, [0.5, (1.0 - 3.0 * budget).clamp(0.5, 0.85)]);
    (3.0 * median).max(1.5 * high).max(1e-100)
}

/// The share of `weights` that belong to outliers.
pub(super) fn share(weights: &[f64], budget: f64) -> f64 {
    let threshold = threshold(weights, budget);
    weights.iter().filter(|&&weight| weight > threshold).count() as f64 / weights.len() as f64
}

/// Scores `samples` against a window, each on its own and so without embedding.
pub(crate) fn score(
    view: &View,
    frame: Option<&Frame>,
    settings: &Settings,
    samples: &Cloud,
) -> Vec<PointScore> {
    let frame = frame.map_or_else(
        || Frame::learn(&view.samples, settings).pointwise(),
        Frame::pointwise,
    );
    let (cloud, options) = (&frame.apply(&view.samples).points, &settings.analysis);
    let sample = Sample {
        cloud,
        first: view.seq - cloud.len() as u64,
        seed: options.seed,
    };
    let (qs, index) = ([options.reference_q(cloud.len())], &mut BlockIndex::fixed());
    let own = sample.momdist(
        &cloud.select(order::spread(cloud.len(), TYPICAL)),
        &qs,
        index,
    );
    let threshold = threshold(&own[0], options.outlier_budget);
    let weights = sample.momdist(&frame.apply(samples).points, &qs, index);
    weights[0]
        .iter()
        .map(|&weight| PointScore {
            weight,
            score: weight / threshold,
            outlier: weight > threshold,
        })
        .collect()
}
