//! What an analysis reports.

use serde::{Deserialize, Serialize};

use super::cache::DiagramCache;
use super::{Cleaning, Counting, Options, Picture};
use crate::geometry::{Cloud, Grid, distance, order};
use crate::persistence::{Bar, ByDimension, Diagram, Power};
use crate::tuning::{Confidence, Rung, Trial};

/// The persistence up to which a bar is noise. At the budget's Q, sampling noise makes loops of up
/// to about a quarter of the median weight, and true loops exceed two fifths. Clusters need more,
/// because every chance peak of the density is one.
pub(super) fn noise_level(cloud: &Cloud, median_weight: f64) -> ByDimension<f64> {
    // Where most points repeat the median weight is zero, and rounding errors would count.
    let n = cloud.len();
    let pairs = (0..n.min(32)).map(|i| distance(cloud.point(i), cloud.point((i * i + i + 1) % n)));
    let scale = median_weight.max(1e-9 * order::median(&pairs.collect::<Vec<_>>()));
    ByDimension {
        h0: scale,
        h1: scale / 3.0,
        h2: Some(scale / 3.0),
    }
}

/// Where a loop is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cycle {
    /// The loop, in the diagram in which features are counted.
    pub bar: Bar,
    /// Points around it, in order. The last joins the first.
    pub points: Vec<Vec<f64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Units {
    Radius,
}

/// The shape of one cloud.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Analysis {
    /// The number of points.
    pub n: usize,
    /// The number of blocks behind `diagram`. It is 1 when the weights are not MoMDist.
    pub q: usize,
    /// The exponent of the filtration.
    pub p: Power,
    pub(super) units: Units,
    /// Births and deaths are radii: half of what GUDHI and Ripser print.
    pub diagram: Diagram,
    /// A bound on the bottleneck distance from `diagram` to the exact one. 0 without landmarks or a grid.
    pub approximation: f64,
    /// How many bars stand above the noise. They are counted at the outlier budget's Q, where noise
    /// and signal are far apart. That may be another Q than `diagram` has, so its bars need not give these counts.
    /// With voids, those and the loops are counted in the unweighted diagram of the cleaned points.
    pub features: ByDimension<usize>,
    /// The persistence that a bar must exceed to count as a feature.
    pub noise: ByDimension<f64>,
    /// See [`Diagram::total_persistence`].
    pub total_persistence: ByDimension<f64>,
    /// See [`Diagram::entropy`].
    pub entropy: ByDimension<f64>,
    /// What Lepski's method chose Q from, if it did.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ladder: Vec<Rung>,
    /// What resampling found, if it ran.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub resampling: Vec<Trial>,
    /// What the paper's theorems promise, if a and b are given and one of them applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub confidence: Option<Confidence>,
    /// One for each loop above the noise, if they were asked for. They come from the same Q as `features`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cycles: Vec<Cycle>,
    /// What came of cleaning, if it was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cleaning: Option<Cleaning>,
    /// The grid of the sublevel filtration.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grid: Option<Grid>,
    /// Reasons to doubt the outcome.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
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
            units: Units::Radius,
            diagram: Diagram::default(),
            approximation: 0.0,
            features: ByDimension::default(),
            noise: ByDimension::default(),
            total_persistence: ByDimension::default(),
            entropy: ByDimension::default(),
            ladder: Vec::new(),
            resampling: Vec::new(),
            confidence: None,
            cycles: Vec::new(),
            cleaning: None,
            grid: None,
            warnings: Vec::new(),
            picture: None,
        }
    }

    pub(super) fn show(&mut self, diagram: Diagram, approximation: f64) {
        (self.total_persistence, self.entropy) = (diagram.total_persistence(), diagram.entropy());
        (self.diagram, self.approximation) = (diagram, approximation);
    }

    /// Changes the unit of length.
    pub(super) fn rescaled(mut self, factor: f64) -> Self {
        self.diagram.rescale(factor);
        let mut lengths = vec![&mut self.approximation];
        lengths.extend(
            self.noise
                .values_mut()
                .chain(self.total_persistence.values_mut()),
        );
        lengths.extend(self.ladder.iter_mut().map(|rung| &mut rung.tolerance));
        lengths.extend(self.resampling.iter_mut().map(|trial| &mut trial.distance));
        lengths.extend(
            self.grid
                .iter_mut()
                .flat_map(|grid| grid.origin.iter_mut().chain([&mut grid.step])),
        );
        lengths.extend(self.picture.iter_mut().flat_map(Picture::lengths));
        for Cycle { bar, points } in &mut self.cycles {
            lengths.extend(
                points
                    .iter_mut()
                    .flatten()
                    .chain([&mut bar.birth, &mut bar.death]),
            );
        }
        lengths
            .into_iter()
            .for_each(|length| *length = (*length * factor).clamp(f64::MIN, f64::MAX));
        self
    }
}

impl DiagramCache<'_> {
    /// The diagram of the entry `shown`, with the features of the entry `counted`.
    pub(super) fn outcome(
        &self,
        shown: usize,
        counted: usize,
        noise: ByDimension<f64>,
        options: &Options,
    ) -> Analysis {
        if options.counting == Counting::Exact {
            self.prepare([shown, counted]);
        }
        // Cleaning replaces the diagram, so its voids would be wasted.
        let full = self.diagram_to(if options.clean { 1 } else { options.max_dim }, shown);
        let features = match options.counting {
            Counting::Off => ByDimension::default(),
            _ if shown == counted && options.max_dim == 2 => full.diagram.features(noise),
            counting => self.for_counting(counted, counting).features(noise),
        };
        let wanted = if options.cycles || options.picture {
            features.h1
        } else {
            0
        };
        let cycles = self.cycles(counted, wanted);
        let mut analysis = Analysis {
            n: self.net().len(),
            features,
            noise: ByDimension {
                h2: noise.h2.filter(|_| options.max_dim == 2),
                ..noise
            },
            picture: options
                .picture
                .then(|| Picture::new(self.net(), self.typical_weights(counted), &cycles)),
            cycles: if options.cycles { cycles } else { Vec::new() },
            ..Analysis::empty(self.power)
        };
        analysis.show(full.diagram, full.bound);
        analysis
    }
}
