//! The cleaned diagram: the garbage is removed, the rest is left unweighted, and MoMDist checks the outcome.
//!
//! Weights delay every bar, even where there is no garbage. This has no such bias, and no theorem either.

use serde::{Deserialize, Serialize};

use super::inliers::Links;
use super::outcome::noise_level;
use super::{Analysis, Analyzer, DiagramCache, net::EpsilonNet};
use crate::geometry::Cloud;
use crate::persistence::ByDimension;

/// Chance leaves loops of up to three quarters of the spacing in a surface, and voids of up to a third of it in a solid.
const LOOP_NOISE: f64 = 0.9;
const VOID_NOISE: f64 = 0.5;
/// As a large loop fills in, the Rips complex makes voids that last a few percent as long.
const FILLING_NOISE: f64 = 0.1;
/// Weights play down the tails of the noise, which lengthens a loop by up to this share of their median.
const MAX_SHORTENING: f64 = 0.75;

/// What came of cleaning a cloud.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cleaning {
    /// The points that were left out of the diagram as garbage.
    pub removed: usize,
    /// Whether cleaning failed, so that the diagram is MoMDist's after all. A warning says why.
    pub fell_back: bool,
}

impl Analyzer<'_> {
    /// The unweighted diagram of what was `kept` of `n` points, under Q = 1, or why it cannot be trusted.
    fn unweighted<'a>(
        &self,
        kept: &'a Cloud,
        n: usize,
        budget: usize,
    ) -> Result<DiagramCache<'a>, &'static str> {
        if kept.len() == 0 {
            return Err("no group of points is larger than the outlier budget");
        }
        // Sparse tails go too, so more than the budget may.
        if n - kept.len() > budget + n / 5 {
            return Err("a fifth of the points beyond the outlier budget would have been removed");
        }
        let (options, reference) = (self.options, self.reference_q());
        let cache = DiagramCache::new(
            EpsilonNet::all(kept),
            options.power,
            options.vertices(kept.len()),
        )
        .with_only(vec![0.0; kept.len()]);
        // The weights' bias is about their median.
        let (cleaned, bias) = (cache.diagram(1), self.cache.median_weight(reference));
        let robust = self.cache.for_counting(reference, options.counting);
        if cleaned
            .diagram
            .shifted(bias)
            .is_within(robust, bias + cleaned.bound)
        {
            Ok(cache)
        } else {
            Err("its diagram contradicts that of MoMDist")
        }
    }

    /// A chain of outliers can join the signal and cut a hole in two. A loop of twice the noise is one that MoMDist would count.
    fn adds_a_loop(&self, cleaned: &DiagramCache<'_>) -> bool {
        let reference = self.reference_q();
        let noise = noise_level(self.sample.cloud, self.cache.median_weight(reference));
        let counted = self.cache.for_counting(reference, self.options.counting);
        let loops = &cleaned.diagram(1).diagram.h1;
        loops
            .get(counted.features(noise).h1)
            .is_some_and(|bar| bar.persistence() > 2.0 * noise.h1)
    }

    /// Garbage that has stayed ends a loop early. The reported Q shows that best, because it blurs least.
    fn shortens_a_loop(&self, cleaned: &DiagramCache<'_>, q: usize) -> bool {
        let [cleaned, robust] = [cleaned.diagram(1), self.cache.diagram(q)];
        let slack = MAX_SHORTENING * self.cache.median_weight(q) + cleaned.bound + robust.bound;
        let length = |rank: usize| {
            cleaned
                .diagram
                .h1
                .get(rank)
                .map_or(0.0, |bar| bar.persistence())
        };
        let mut loops = robust.diagram.h1.iter().enumerate();
        loops.any(|(rank, bar)| bar.persistence() > length(rank) + slack)
    }

    /// Puts the cleaned diagram in the place of MoMDist's, unless that would be unsafe.
    pub(super) fn clean(&self, analysis: &mut Analysis) {
        let (cloud, max_dim, budget) =
            (self.sample.cloud, self.options.max_dim, self.budget_q() / 2);
        let clean = || {
            // With one block MoMDist has no weights, because it has found nothing to outvote.
            if analysis.q == 1 {
                return Ok((self.cache.diagram_to(max_dim, 1), 0));
            }
            let weights = self.cache.typical_weights(self.reference_q());
            if weights.len() < cloud.len() {
                return Err("there are more than 10,000 points");
            }
            let kept = Links::new(cloud, budget).signal(weights);
            let cleaned = self.unweighted(&kept, cloud.len(), budget)?;
            if self.adds_a_loop(&cleaned) {
                return Err("it would have a long loop that MoMDist does not see");
            }
            if self.shortens_a_loop(&cleaned, analysis.q) {
                return Err("one of MoMDist's loops would have become much shorter");
            }
            Ok((cleaned.diagram_to(max_dim, 1), cloud.len() - kept.len()))
        };
        let outcome = clean();
        let fell_back = outcome.is_err();
        let (shown, removed) = outcome.unwrap_or_else(|cause| {
            analysis
                .warnings
                .push(format!("the cloud was not cleaned, because {cause}"));
            (self.cache.diagram_to(max_dim, analysis.q), 0)
        });
        analysis.show(shown.diagram, shown.bound);
        analysis.confidence.take_if(|_| !fell_back);
        analysis.cleaning = Some(Cleaning { removed, fell_back });
    }

    /// Counts the loops and voids again, on the cleaned points. A block holds too few points to cover a surface, so
    /// at the budget's Q the weights drown a torus.
    pub(super) fn count_with_voids(&self, analysis: &mut Analysis) {
        let reference = self.reference_q();
        let fair = self
            .cache
            .net()
            .select(0..self.cache.typical_weights(reference).len());
        let budget = self.budget_q() / 2 * fair.len() / self.sample.cloud.len();
        let links = Links::new(&fair, budget);
        let kept = links.core();
        let Ok(cache) = self.unweighted(&kept, fair.len(), budget) else {
            analysis.features.h2 = self
                .cache
                .diagram_to(2, reference)
                .diagram
                .features(analysis.noise)
                .h2;
            return;
        };
        let counted = cache.diagram_to(2, 1);
        // Landmarks widen the gaps. Where all points are one, rounding errors must not count.
        let spacing = (links.spacing + counted.bound / 2.0).max(1e-3 * analysis.noise.h0);
        analysis.noise.h1 = LOOP_NOISE * spacing;
        analysis.noise.h2 =
            Some((VOID_NOISE * spacing).max(FILLING_NOISE * counted.diagram.max_persistence().h1));
        analysis.features = ByDimension {
            h0: analysis.features.h0,
            ..counted.diagram.features(analysis.noise)
        };
        if self.options.cycles {
            analysis.cycles = cache.cycles(1, analysis.features.h1);
        }
    }
}
