//! One sample being analysed: weighs it at whichever Q are asked for, once each.

use super::family::Family;
use super::outcome::noise_level;
use super::sites::Sites;
use super::{Analysis, Blocks, Options, Picture, Weighting};
use crate::geometry::Cloud;
use crate::persistence::{Bar, ByDimension, Diagram};
use crate::tuning::{Rung, budget_q, lepski};
use crate::weights::{BlockIndex, Sample};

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
    sample: Sample<'a>,
    options: &'a Options,
    index: &'a mut BlockIndex,
    family: Family<'a>,
}

impl<'a> Study<'a> {
    /// `first` counts the arrivals before `cloud`, whose coordinates must be safe to square.
    pub(crate) fn new(
        cloud: &'a Cloud,
        first: u64,
        options: &'a Options,
        index: &'a mut BlockIndex,
    ) -> Self {
        let sample = Sample {
            cloud,
            first,
            seed: options.seed,
        };
        let vertices = options.vertices(cloud.len());
        let sites = Sites::at_most(cloud, MOST_WEIGHED.max(2 * vertices));
        Self {
            sample,
            options,
            index,
            family: Family::new(sites, options.power, vertices),
        }
    }

    pub(crate) fn budget_q(&self) -> usize {
        budget_q(self.options.outlier_budget, self.sample.cloud.len())
    }

    pub(crate) fn reference_q(&self) -> usize {
        self.options.reference_q(self.sample.cloud.len())
    }

    /// The Q that the options dictate, unless they ask for tuning.
    pub(crate) fn given_q(&self) -> Option<usize> {
        match (self.options.weighting, self.options.blocks) {
            (Weighting::MomDist, Blocks::Auto) => None,
            (Weighting::MomDist, Blocks::Fixed(q)) => Some(q.min(self.sample.cloud.len())),
            _ => Some(1),
        }
    }

    fn is_costly(&self, q: usize) -> bool {
        q > POLLED && self.sample.cloud.len() > MOST_WEIGHED
    }

    /// Weighs at each of `qs` and at the reference Q, all in one pass.
    fn weigh(&mut self, qs: &[usize]) {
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

    /// Lepski's method. The tolerance is the median weight at the higher rung, which is the part of
    /// the stability theorem's bound that can be observed. This is a heuristic.
    pub(crate) fn tune(&mut self) -> (usize, Vec<Rung>) {
        let qs = lepski::ladder(0, self.budget_q() / 2, lepski::GROWTH);
        self.weigh(&qs);
        self.family.lepski(&qs, |q| self.family.median_weight(q))
    }

    /// Whether `q` passes Lepski's test against the top rung, which outliers make it fail first.
    pub(crate) fn withstands(&mut self, q: usize) -> bool {
        let top = self.budget_q();
        self.weigh(&[q, top]);
        self.family.prepare([q, top]);
        self.family.agree(q, top, self.family.median_weight(top))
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
        let rough = &self.family.rough(wary).diagram;
        let notable = |bars: &[Bar]| bars[..bars.len().min(NOTABLE)].to_vec();
        let noise = |q| noise_level(self.sample.cloud, self.family.median_weight(q));
        Shape {
            diagram: Diagram::new(notable(&rough.h0), notable(&rough.h1)),
            noise: noise(wary),
            features: self
                .family
                .diagram(reference)
                .diagram
                .features(noise(reference)),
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
        let reference = self.reference_q();
        let scale = self.family.median_weight(reference);
        let (counted, scale) = match self.options.weighting {
            Weighting::MomDist => (reference, scale),
            // Without weights, noise makes longer bars.
            Weighting::None => (q, 1.5 * scale),
        };
        let noise = noise_level(self.sample.cloud, scale);
        let features = self.family.diagram(counted).diagram.features(noise);
        let shown = self.family.diagram(q).clone();
        let picture = self
            .options
            .picture
            .then(|| Picture::new(self.family.sites(), self.family.typical_weights(q)));
        let (diagram, approximation) = (shown.diagram, shown.bound);
        Analysis {
            n: self.sample.cloud.len(),
            q,
            diagram,
            approximation,
            features,
            noise,
            ladder,
            picture,
            ..Analysis::empty(self.options.power)
        }
    }
}
