//! One sample being analysed: weighs it at whichever Q are asked for, once each.

use super::family::Family;
use super::outcome::noise_level;
use super::{Analysis, Blocks, Options, Weighting};
use crate::geometry::Cloud;
use crate::tuning::{Rung, budget_q, lepski};
use crate::weights::{BlockIndex, Sample};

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
        Self {
            sample,
            options,
            index,
            family: Family::new(cloud, options),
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

    /// Weighs at each of `qs` and at the reference Q, all in one pass.
    fn weigh(&mut self, qs: &[usize]) {
        let mut missing = [qs, &[self.reference_q()]].concat();
        missing.retain(|&q| !self.family.has(q));
        missing.sort_unstable();
        missing.dedup();
        let sites = self.family.cloud();
        if missing.first() == Some(&1) {
            // With one block, every point is its own nearest.
            self.family
                .insert(missing.remove(0), vec![0.0; sites.len()]);
        }
        if !missing.is_empty() {
            for (&q, weights) in missing
                .iter()
                .zip(self.sample.momdist(sites, &missing, self.index))
            {
                self.family.insert(q, weights);
            }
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
        self.family.agree(q, top, self.family.median_weight(top))
    }

    pub(crate) fn conclude(&mut self, q: usize, ladder: Vec<Rung>) -> Analysis {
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
        Analysis {
            n: self.sample.cloud.len(),
            q,
            p: self.options.power,
            units: "radius",
            diagram: shown.diagram,
            approximation: shown.bound,
            features,
            noise,
            ladder,
        }
    }
}
