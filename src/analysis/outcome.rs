//! What an analysis reports.

use serde::Serialize;

use super::Picture;
use crate::geometry::{Cloud, distance, order};
use crate::persistence::{ByDimension, Diagram, Power};
use crate::tuning::Rung;

/// The persistence up to which a bar is noise. At the budget's Q, sampling noise makes loops of up
/// to about a quarter of the median weight, and true loops exceed two fifths. Clusters need more,
/// because every chance peak of the density is one.
pub(crate) fn noise_level(cloud: &Cloud, median_weight: f64) -> ByDimension<f64> {
    // Where most points repeat the median weight is zero, and rounding errors would count.
    let n = cloud.len();
    let pairs = (0..n.min(32)).map(|i| distance(cloud.point(i), cloud.point((i * i + i + 1) % n)));
    let scale = median_weight.max(1e-9 * order::median(&pairs.collect::<Vec<_>>()));
    ByDimension {
        h0: scale,
        h1: scale / 3.0,
    }
}

/// The shape of one cloud.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Analysis {
    /// The number of points.
    pub n: usize,
    /// The number of blocks behind `diagram`. It is 1 when the weights are not MoMDist.
    pub q: usize,
    /// The exponent of the filtration.
    pub p: Power,
    pub(super) units: &'static str,
    /// Births and deaths are radii: half of what GUDHI and Ripser print.
    pub diagram: Diagram,
    /// A bound on the bottleneck distance from `diagram` to the exact one. 0 without landmarks.
    pub approximation: f64,
    /// How many bars stand above the noise. They are counted at the outlier budget's Q, where noise
    /// and signal are far apart.
    pub features: ByDimension<usize>,
    /// The persistence that a bar must exceed to count as a feature.
    pub noise: ByDimension<f64>,
    /// What Q was chosen from. Empty unless it was tuned.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ladder: Vec<Rung>,
    #[serde(skip)]
    pub(crate) picture: Option<Picture>,
}

impl Analysis {
    /// Of no points.
    pub(crate) fn empty(p: Power) -> Self {
        Self {
            n: 0,
            q: 1,
            p,
            units: "radius",
            diagram: Diagram::default(),
            approximation: 0.0,
            features: ByDimension::default(),
            noise: ByDimension::default(),
            ladder: Vec::new(),
            picture: None,
        }
    }

    /// Changes the unit of length.
    pub(super) fn rescale(&mut self, factor: f64) {
        self.diagram.rescale(factor);
        let tolerances = self.ladder.iter_mut().map(|rung| &mut rung.tolerance);
        let drawn = self
            .picture
            .iter_mut()
            .flat_map(|picture| picture.points.as_flattened_mut());
        for length in tolerances.chain(drawn).chain([
            &mut self.approximation,
            &mut self.noise.h0,
            &mut self.noise.h1,
        ]) {
            *length = (*length * factor).clamp(f64::MIN, f64::MAX);
        }
    }
}
