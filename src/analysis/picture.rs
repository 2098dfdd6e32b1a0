//! A weighted cloud, flattened for drawing.

use serde::Serialize;

use crate::geometry::{Cloud, Projection, order};

const MAX_POINTS: usize = 2000;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Picture {
    /// The cloud's own dimension. Above 2, the points are projected.
    pub(crate) dim: usize,
    /// Across, up, and weight.
    pub(crate) points: Vec<[f64; 3]>,
}

impl Picture {
    /// Draws the first points of `cloud`, as many as have weights.
    pub(super) fn new(cloud: &Cloud, weights: &[f64]) -> Self {
        let shown = order::spread(weights.len(), MAX_POINTS);
        // Outliers must not choose the plane.
        let [heavy] = order::quantiles(
            &shown
                .clone()
                .map(|place| weights[place])
                .collect::<Vec<_>>(),
            [0.85],
        );
        let projection =
            Projection::fit(&cloud.select(shown.clone().filter(|&place| weights[place] <= heavy)));
        let flatten = |place: usize| {
            let [x, y] = projection.apply(cloud.point(place));
            [x, y, weights[place]]
        };
        Self {
            dim: cloud.dim(),
            points: shown.map(flatten).collect(),
        }
    }
}
