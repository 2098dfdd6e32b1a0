//! One sample being analysed: weighs it at whichever Q are asked for, once each.

use super::family::Family;
use super::outcome::noise_level;
use super::sites::Sites;
use super::{Analysis, Blocks, Options, Weighting};
use crate::geometry::{Cloud, Grid};
use crate::persistence::{ByDimension, Diagram, Power};
use crate::tuning::{Rung, budget_q};
use crate::weights::{BlockIndex, Function, Sample};

/// Of a larger cloud, only a net of this many points is weighed, though against all.
const MOST_WEIGHED: usize = 10_000;
/// In such a cloud, this many blocks stand in for more while Q is tuned and features are counted.
const POLLED: usize = 255;
/// Bars of each dimension that a [`Shape`] keeps.
const NOTABLE: usize = 24;

/// A cloud at a Q that depends only on its size, so that any two windows can be compared.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Shape {
    /// Only the longest bars.
    pub(crate) diagram: Diagram,
    pub(crate) noise: ByDimension<f64>,
    pub(crate) features: ByDimension<usize>,
}

pub(crate) struct Study<'a> {
    pub(super) sample: Sample<'a>,
    pub(super) options: &'a Options,
    index: &'a mut BlockIndex,
    /// MoMDist at each Q so far.
    pub(super) family: Family<'a>,
    /// Set for the sublevel filtration.
    pub(super) grid: Option<Grid>,
    /// What a length of 1 in the user's units is in the sample's.
    pub(super) unit: f64,
}

impl<'a> Study<'a> {
    /// `first` counts the arrivals before `cloud`, whose coordinates must be safe to square.
    pub(crate) fn new(
        cloud: &'a Cloud,
        first: u64,
        options: &'a Options,
        index: &'a mut BlockIndex,
    ) -> Self {
        let vertices = options.vertices(cloud.len());
        let family = Family::new(
            Sites::at_most(cloud, MOST_WEIGHED.max(2 * vertices)),
            options.power,
            vertices,
        );
        Self {
            sample: Sample {
                cloud,
                first,
                seed: options.seed,
            },
            options,
            index,
            family,
            grid: None,
            unit: 1.0,
        }
    }

    pub(crate) fn budget_q(&self) -> usize {
        budget_q(self.options.outlier_budget, self.sample.cloud.len())
    }

    fn reference_q(&self) -> usize {
        self.options.reference_q(self.sample.cloud.len())
    }

    /// The Q that the options dictate, unless they ask for tuning.
    pub(crate) fn given_q(&self) -> Option<usize> {
        match (self.options.weighting, self.options.blocks) {
            (Weighting::MomDist, Blocks::Fixed(q)) => Some(q.min(self.sample.cloud.len())),
            (Weighting::MomDist, _) => None,
            _ => Some(1),
        }
    }

    fn is_costly(&self, q: usize) -> bool {
        q > POLLED && self.sample.cloud.len() > MOST_WEIGHED
    }

    /// Weighs at each of `qs` and at the reference Q, all in one pass.
    pub(super) fn weigh(&mut self, qs: &[usize]) {
        let mut missing = [qs, &[self.reference_q()]].concat();
        missing.retain(|&q| !self.family.has(q));
        missing.sort_unstable();
        missing.dedup();
        if missing.first() == Some(&1) {
            // With one block, every point is its own nearest.
            self.family
                .insert(missing.remove(0), vec![0.0; self.family.sites().len()]);
        }
        // Tuning and counting are heuristics, and an estimate serves them as well.
        for q in missing
            .extract_if(.., |q| self.is_costly(*q))
            .collect::<Vec<_>>()
        {
            self.family
                .insert(q, self.sample.estimate(self.family.sites(), q, POLLED));
        }
        for (&q, weights) in missing.iter().zip(self.sample.momdist(
            self.family.sites(),
            &missing,
            self.index,
        )) {
            self.family.insert(q, weights);
        }
    }

    /// Whether `q` passes Lepski's test against the top rung, which outliers make it fail first.
    pub(crate) fn withstands(&mut self, q: usize) -> bool {
        let top = self.budget_q();
        self.weigh(&[q, top]);
        let family = &self.family;
        q == top
            || family.diagram(q).diagram.is_within(
                family.for_counting(top, self.options.frugal),
                family.median_weight(top),
            )
    }

    /// The weights at the reference Q of points that are a fair sample of all.
    pub(crate) fn typical_weights(&mut self) -> &[f64] {
        self.weigh(&[]);
        self.family.typical_weights(self.reference_q())
    }

    /// Garbage that comes at the budget's rate exceeds it in every other window, so the diagram is
    /// taken at twice the budget. It is only compared with others, and a rough one will do.
    pub(crate) fn shape(&mut self) -> Shape {
        let (n, reference) = (self.sample.cloud.len(), self.reference_q());
        let wary = budget_q(2.0 * self.options.outlier_budget, n).max(reference);
        self.weigh(&[wary]);
        let noise = |q| noise_level(self.sample.cloud, self.family.median_weight(q));
        Shape {
            diagram: self.family.rough(wary).diagram.longest(NOTABLE),
            noise: noise(wary),
            features: self
                .family
                .for_counting(reference, self.options.frugal)
                .features(noise(reference)),
        }
    }

    /// The weighting that the options ask for, with `q` blocks if it has any.
    pub(super) fn function(&self, q: usize) -> Function<'a> {
        let (cloud, options) = (self.sample.cloud, self.options);
        match options.weighting {
            Weighting::MomDist | Weighting::None => Function::MomDist(self.sample, q),
            Weighting::Dtm => Function::Dtm(cloud, options.k.unwrap_or(10)),
            Weighting::Rkde => Function::rkde(cloud, options.k.unwrap_or(5), self.unit),
            Weighting::Kpdtm => {
                let centres = options
                    .centres
                    .unwrap_or(options.vertices(cloud.len().div_ceil(5)));
                Function::kpdtm(self.sample, options.k.unwrap_or(10), centres, options.trim)
            }
        }
    }

    /// The outcome, with the diagram at `q`. Its weights are never estimated.
    pub(crate) fn conclude(&mut self, q: usize, ladder: Vec<Rung>) -> Analysis {
        if self.is_costly(q) {
            self.family.insert(
                q,
                self.sample
                    .momdist(self.family.sites(), &[q], self.index)
                    .remove(0),
            );
        }
        self.weigh(&[q]);
        let (cloud, options, reference) = (self.sample.cloud, self.options, self.reference_q());
        let (scale, function) = (self.family.median_weight(reference), self.function(q));
        // Weightings that average fewer points let noise make longer bars.
        let noise = noise_level(
            cloud,
            if options.weighting == Weighting::MomDist {
                scale
            } else {
                1.5 * scale
            },
        );
        let alone =
            |family: Family<'_>, weights| family.with_only(weights).outcome(1, 1, noise, options);
        let mut analysis = match (&function, options.weighting) {
            (_, Weighting::MomDist) => self.family.outcome(q, reference, noise, options),
            (_, Weighting::None) => self.family.outcome(q, q, noise, options),
            (Function::Kpdtm(centres), _) => {
                let family = Family::new(
                    Sites::all(&centres.means),
                    Power::SQUARE,
                    options.vertices(centres.means.len()),
                );
                alone(family, centres.weights.clone())
            }
            _ => alone(self.family.sibling(), function.at(self.family.sites())),
        };
        if let Some(grid) = &self.grid {
            analysis.show(super::sublevel(&function, grid), grid.diagonal());
        }
        let is_covered = options.weighting == Weighting::MomDist
            && q < cloud.len()
            && (self.grid.is_some() || options.power.get() == 1.0);
        let bounds = options
            .theory
            .bounds(cloud.len(), self.grid.is_some())
            .filter(|_| is_covered);
        let confidence =
            bounds.map(|bounds| bounds.confidence(q, (q - 1).min(self.budget_q()) / 2));
        Analysis {
            n: cloud.len(),
            q,
            ladder,
            confidence,
            grid: self.grid.clone(),
            ..analysis
        }
    }
}
