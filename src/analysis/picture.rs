//! A weighted cloud, flattened for drawing.

use serde::Serialize;

use super::Cycle;
use crate::geometry::{Cloud, Projection, order};

/// More dots than this hide each other in a plot.
const MAX_POINTS: usize = 2000;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Picture {
    /// The cloud's own dimension. Above 2, the points are projected.
    pub(crate) dim: usize,
    /// Across, up, and weight.
    pub(crate) points: Vec<[f64; 3]>,
    /// A closed path for each loop above the noise.
    pub(crate) loops: Vec<Vec<[f64; 2]>>,
}

impl Picture {
    /// Draws the first points of `cloud`, as many as have weights.
    pub(super) fn new(cloud: &Cloud, weights: &[f64], cycles: &[Cycle]) -> Self {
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
        let loops = cycles.iter().map(|cycle| {
            cycle
                .points
                .iter()
                .map(|point| projection.apply(point))
                .collect()
        });
        Self {
            dim: cloud.dim(),
            points: shown.map(flatten).collect(),
            loops: loops.collect(),
        }
    }

    pub(super) fn lengths(&mut self) -> impl Iterator<Item = &mut f64> {
        self.points
            .as_flattened_mut()
            .iter_mut()
            .chain(self.loops.iter_mut().flatten().flatten())
    }
}
