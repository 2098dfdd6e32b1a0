//! The diagrams of one cloud under several weightings, computed on demand from shared distances.

use std::borrow::Cow;
use std::sync::OnceLock;

use rayon::prelude::*;

use super::net::EpsilonNet;
use super::{Counting, Cycle};
use crate::geometry::{Cloud, order};
use crate::persistence::{Bar, Diagram, Power, landmarks, rips::Vertices};
use crate::tuning::{Rung, lepski};

/// A rough diagram has one landmark for this many vertices, and costs a few percent of the full one.
const ROUGHNESS: usize = 6;
/// A finer one has this share of the vertices, and costs about a seventh. Its bound is a third as wide.
const FINER_SHARE: f64 = 0.4;
/// With fewer vertices than this, it saves too little.
const MIN_FINER_VERTICES: usize = if cfg!(test) { 70 } else { 300 };
/// With fewer landmarks than this, the bound of a rough diagram is too wide to settle anything.
const MIN_ROUGH_VERTICES: usize = 60;
/// With fewer landmarks than this, the gaps between them would be counted as features.
const MIN_COUNTING_VERTICES: usize = 200;

/// The most loops that get a cycle.
const MAX_CYCLES: usize = 32;

/// The landmarks of a rough diagram, where the full one has so many `vertices`.
pub(super) fn rough_count(vertices: usize) -> usize {
    (vertices / ROUGHNESS).max(MIN_ROUGH_VERTICES)
}

/// A diagram, and a bound on its bottleneck distance to the exact one.
#[derive(Clone)]
pub(super) struct BoundedDiagram {
    pub(super) diagram: Diagram,
    pub(super) bound: f64,
}

enum Agreement {
    Proven(bool),
    Likely(bool),
}

struct Entry {
    q: usize,
    weights: Vec<f64>,
    median: f64,
    rough: OnceLock<BoundedDiagram>,
    finer: OnceLock<BoundedDiagram>,
    counted: OnceLock<BoundedDiagram>,
    full: OnceLock<BoundedDiagram>,
}

/// The weights and diagrams of one cloud, with one entry for each Q.
pub(super) struct DiagramCache<'a> {
    net: EpsilonNet<'a>,
    pub(super) power: Power,
    most_vertices: usize,
    /// Ordered by Q.
    entries: Vec<Entry>,
    vertices: OnceLock<Vertices>,
}

impl<'a> DiagramCache<'a> {
    pub(super) fn new(net: EpsilonNet<'a>, power: Power, most_vertices: usize) -> Self {
        Self {
            net,
            power,
            most_vertices,
            entries: Vec::new(),
            vertices: OnceLock::new(),
        }
    }

    /// An empty cache on the same net.
    pub(super) fn sibling(&self) -> DiagramCache<'_> {
        DiagramCache::new(
            EpsilonNet {
                cloud: Cow::Borrowed(self.net()),
                ..self.net
            },
            self.power,
            self.most_vertices,
        )
    }

    /// Adds the only entry, under Q = 1.
    pub(super) fn with_only(mut self, weights: Vec<f64>) -> Self {
        self.insert(1, weights);
        self
    }

    pub(super) fn net(&self) -> &Cloud {
        &self.net.cloud
    }

    fn is_net(&self) -> bool {
        self.net.typical < self.net().len()
    }

    pub(super) fn has(&self, q: usize) -> bool {
        self.entries.iter().any(|entry| entry.q == q)
    }

    /// Takes one weight for each point of the net, in place of any earlier ones.
    pub(super) fn insert(&mut self, q: usize, weights: Vec<f64>) {
        self.entries.retain(|entry| entry.q != q);
        let place = self.entries.partition_point(|entry| entry.q < q);
        let median = order::median(&weights[..self.net.typical]);
        self.entries.insert(
            place,
            Entry {
                q,
                weights,
                median,
                rough: OnceLock::new(),
                finer: OnceLock::new(),
                counted: OnceLock::new(),
                full: OnceLock::new(),
            },
        );
    }

    fn entry(&self, q: usize) -> &Entry {
        self.entries
            .iter()
            .find(|entry| entry.q == q)
            .expect("weighed before use")
    }

    /// The weights of the first points of the net, which are a fair sample of all points.
    pub(super) fn typical_weights(&self, q: usize) -> &[f64] {
        &self.entry(q).weights[..self.net.typical]
    }

    pub(super) fn median_weight(&self, q: usize) -> f64 {
        self.entry(q).median
    }

    /// All points of the net as vertices, unless there are too many. Call it before work in parallel, or a
    /// thread could steal a job that waits for what it is computing itself.
    pub(super) fn share_distances(&self) -> Option<&Vertices> {
        let net = Some(self.net()).filter(|net| net.len() <= self.most_vertices)?;
        let heaviest = || {
            self.entries
                .last()
                .map_or_else(|| vec![0.0; net.len()], |entry| entry.weights.clone())
        };
        Some(
            self.vertices
                .get_or_init(|| Vertices::new(net, &heaviest())),
        )
    }

    /// Hands `work` at most `count` vertices, their weights, and their coordinates.
    fn with_vertices<T>(
        &self,
        weights: &[f64],
        count: usize,
        work: impl FnOnce(&Vertices, &[f64], &Cloud) -> T,
    ) -> (T, f64) {
        if let Some(vertices) = (count >= self.net().len())
            .then(|| self.share_distances())
            .flatten()
        {
            return (work(vertices, weights, self.net()), 2.0 * self.net.epsilon);
        }
        let chosen = landmarks::select(
            self.net(),
            weights,
            self.power,
            count.min(self.most_vertices),
        );
        let weights: Vec<f64> = chosen.places.iter().map(|&place| weights[place]).collect();
        let net = self.net().select(chosen.places);
        (
            work(&Vertices::new(&net, &weights), &weights, &net),
            chosen.bound + 2.0 * self.net.epsilon,
        )
    }

    fn on_vertices(&self, weights: &[f64], count: usize) -> BoundedDiagram {
        let (diagram, bound) = self.with_vertices(weights, count, |vertices, weights, _| {
            vertices.diagram(weights, self.power)
        });
        BoundedDiagram { diagram, bound }
    }

    /// The diagram under weights that are in no entry.
    pub(super) fn with_weights(&self, weights: &[f64]) -> BoundedDiagram {
        self.on_vertices(weights, usize::MAX)
    }

    pub(super) fn diagram(&self, q: usize) -> &BoundedDiagram {
        let Entry { weights, full, .. } = self.entry(q);
        full.get_or_init(|| self.with_weights(weights))
    }

    /// The same with voids, if `max_dim` is 2. Q is tuned without them: garbage that fills a void is a cluster too.
    pub(super) fn diagram_to(&self, max_dim: usize, q: usize) -> BoundedDiagram {
        let mut bounded = self.diagram(q).clone();
        if max_dim == 2 {
            let voids = |vertices: &Vertices, weights: &[f64], _: &Cloud| {
                vertices.voids(weights, self.power)
            };
            bounded.diagram = bounded.diagram.with_voids(
                self.with_vertices(&self.entry(q).weights, usize::MAX, voids)
                    .0,
            );
        }
        bounded
    }

    pub(super) fn rough(&self, q: usize) -> &BoundedDiagram {
        let Entry { weights, rough, .. } = self.entry(q);
        let count = rough_count(self.net().len().min(self.most_vertices));
        rough.get_or_init(|| self.on_vertices(weights, count))
    }

    /// Computes the next better diagram of an entry.
    fn refine(&self, q: usize) {
        let Entry {
            weights,
            finer,
            full,
            ..
        } = self.entry(q);
        let count = (FINER_SHARE * self.net().len().min(self.most_vertices) as f64) as usize;
        if self.is_net()
            || (count >= MIN_FINER_VERTICES && finer.get().is_none() && full.get().is_none())
        {
            finer.get_or_init(|| self.on_vertices(weights, count.max(MIN_ROUGH_VERTICES)));
        } else {
            self.diagram(q);
        }
    }

    /// The best that is known of a full diagram, and how far from it that may be.
    ///
    /// Landmarks can only delay births and deaths, and by at most their bound. So moving the bars back by half of it
    /// halves the doubt. The net is the same for all diagrams, and its part of the bound is in no doubt.
    fn estimate(&self, q: usize) -> (Cow<'_, Diagram>, f64) {
        let Entry { finer, full, .. } = self.entry(q);
        if let Some(full) = full.get() {
            return (Cow::Borrowed(&full.diagram), 0.0);
        }
        let BoundedDiagram { diagram, bound } = finer.get().unwrap_or_else(|| self.rough(q));
        let doubt = (bound / 2.0 - self.net.epsilon).max(0.0);
        (Cow::Owned(diagram.shifted(-doubt)), doubt)
    }

    /// A diagram to count features in. On landmarks it has a third of the vertices, and costs a tenth.
    pub(super) fn for_counting(&self, q: usize, counting: Counting) -> &Diagram {
        let Entry {
            weights, counted, ..
        } = self.entry(q);
        let count = (self.net().len().min(self.most_vertices) / 3).max(MIN_COUNTING_VERTICES);
        match counting == Counting::OnLandmarks && count < self.net().len() {
            true => {
                &counted
                    .get_or_init(|| self.on_vertices(weights, count))
                    .diagram
            }
            false => &self.diagram(q).diagram,
        }
    }

    /// The `count` longest loops of an entry, up to a bound.
    pub(super) fn cycles(&self, q: usize, count: usize) -> Vec<Cycle> {
        let count = count.min(MAX_CYCLES);
        let trace = |vertices: &Vertices, weights: &[f64], net: &Cloud| {
            let cycle = |(bar, places): (Bar, Vec<usize>)| Cycle {
                bar,
                points: places
                    .iter()
                    .map(|&place| net.point(place).to_vec())
                    .collect(),
            };
            vertices
                .cycles(weights, self.power, count)
                .into_iter()
                .map(cycle)
                .collect()
        };
        if count == 0 {
            Vec::new()
        } else {
            self.with_vertices(&self.entry(q).weights, usize::MAX, trace)
                .0
        }
    }

    /// Computes two diagrams side by side.
    pub(super) fn prepare(&self, qs: [usize; 2]) {
        self.side_by_side(qs, |q| _ = self.diagram(q));
    }

    fn side_by_side(&self, qs: [usize; 2], work: impl Fn(usize) + Sync) {
        if qs[0] != qs[1] && qs.iter().all(|&q| self.entry(q).full.get().is_none()) {
            self.share_distances();
            rayon::join(|| work(qs[0]), || work(qs[1]));
        } else {
            work(qs[0]);
            if qs[0] != qs[1] {
                work(qs[1]);
            }
        }
    }

    /// Whether the diagrams at two Q are within `tolerance` of each other.
    #[cfg(test)]
    fn agree(&self, lower: usize, higher: usize, tolerance: f64) -> bool {
        lower == higher
            || self
                .diagram(lower)
                .diagram
                .is_within(&self.diagram(higher).diagram, tolerance)
    }

    /// What the diagrams so far say about whether the full ones at two Q are within `tolerance` of each other.
    fn agreement(&self, lower: usize, higher: usize, tolerance: f64) -> Agreement {
        let entries = [self.entry(lower), self.entry(higher)];
        // Each diagram has one infinite bar, which starts at the least weight.
        let [a, b] =
            entries.map(|entry| entry.weights.iter().copied().fold(f64::INFINITY, f64::min));
        if (a - b).abs() > tolerance {
            return Agreement::Proven(false);
        }
        let [(a, first), (b, second)] = [lower, higher].map(|q| self.estimate(q));
        // The margin is for rounding.
        let doubt = 1.000_001 * (first + second);
        let agrees = a.is_within(&b, tolerance);
        // On a net the weights are estimates, so more vertices would only refine a guess.
        let is_final = doubt == 0.0
            || (self.is_net()
                && entries
                    .iter()
                    .all(|entry| entry.finer.get().or(entry.full.get()).is_some()));
        if is_final
            || a.is_within(
                &b,
                if agrees {
                    tolerance - doubt
                } else {
                    tolerance + doubt
                },
            ) == agrees
        {
            Agreement::Proven(agrees)
        } else {
            Agreement::Likely(agrees)
        }
    }

    /// Lepski's choice among `qs`, and the ladder that shows why. The full diagram at `needed` will be asked for later.
    pub(super) fn lepski(
        &self,
        qs: &[usize],
        needed: Option<usize>,
        tolerance: impl Fn(usize) -> f64,
    ) -> (usize, Vec<Rung>) {
        if self.net().len() > 2 * ROUGHNESS * MIN_ROUGH_VERTICES {
            qs.par_iter().for_each(|&q| _ = self.rough(q));
        }
        let rejecting_rung = |lower: usize| {
            let mut open: Vec<usize> = (lower + 1..qs.len()).collect();
            loop {
                let mut doubts = Vec::new();
                for higher in std::mem::take(&mut open) {
                    match self.agreement(qs[lower], qs[higher], tolerance(qs[higher])) {
                        Agreement::Proven(false) => return Some(higher),
                        Agreement::Proven(true) => {}
                        Agreement::Likely(agrees) => {
                            open.push(higher);
                            doubts.extend((!agrees).then_some(higher));
                        }
                    }
                }
                let is_exact = self.entry(qs[lower]).full.get().is_some();
                // One rung that disagrees is enough. If none seems to, this one will be needed in full anyway.
                // The nearest rungs are the strictest, so they go first, two at a time.
                let pair = match (doubts.first(), &open[..]) {
                    (_, []) => return None,
                    (first, [nearest, ..]) if self.is_net() => [lower, *first.unwrap_or(nearest)],
                    (Some(&higher), _) if !is_exact => [lower, higher],
                    (None, _) if !is_exact => {
                        self.side_by_side([qs[lower], needed.unwrap_or(qs[lower])], |q| {
                            _ = self.diagram(q)
                        });
                        continue;
                    }
                    (first, _) => [*first.unwrap_or(&open[0]), open[1.min(open.len() - 1)]],
                };
                self.side_by_side(pair.map(|place| qs[place]), |q| self.refine(q));
            }
        };
        lepski::choose(qs, &tolerance, rejecting_rung)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{random_cloud, random_power, seeded};
    use crate::weights::{BlockIndex, Sample};
    use proptest::prelude::*;

    fn cache<'a>(
        cloud: &Cloud,
        net: EpsilonNet<'a>,
        power: Power,
        vertices: usize,
        qs: &[usize],
    ) -> DiagramCache<'a> {
        let mut cache = DiagramCache::new(net, power, vertices);
        let weights = Sample {
            cloud,
            first: 0,
            seed: 0,
        }
        .momdist(cache.net(), qs, &mut BlockIndex::fixed());
        qs.iter()
            .zip(weights)
            .for_each(|(&q, weights)| cache.insert(q, weights));
        cache
    }

    proptest! {
        #![proptest_config(seeded(150))]

        #[test]
        fn the_shortcuts_choose_as_the_definition_does(cloud in random_cloud(40..300), power in random_power(), slack in 0.3..3.0, vertices in 160..400usize) {
            let qs = lepski::ladder(0, cloud.len() / 10, lepski::GROWTH);
            let cache = cache(&cloud, EpsilonNet::all(&cloud), power, vertices, &qs);
            let tolerance = |q| slack * cache.median_weight(q);
            let (chosen, _) = cache.lepski(&qs, None, tolerance);
            let passes = |lower: &&usize| qs.iter().all(|higher| higher <= lower || cache.agree(**lower, *higher, tolerance(*higher)));
            prop_assert_eq!(Some(&chosen), qs.iter().find(passes));
        }

        #[test]
        fn the_error_of_a_net_with_landmarks_never_exceeds_the_bound(
            cloud in random_cloud(20..300), power in random_power(), q in 1..20usize, net in 2..120usize, vertices in 1..120usize,
        ) {
            let exact = cache(&cloud, EpsilonNet::all(&cloud), power, cloud.len(), &[q]);
            let approximate = cache(&cloud, EpsilonNet::at_most(&cloud, net), power, vertices, &[q]);
            prop_assert!(approximate.net().len() <= net);
            let BoundedDiagram { diagram, bound } = approximate.diagram(q);
            let rounding = 1e-12 * cloud.coordinates().iter().fold(1.0, |most, x| x.abs().max(most));
            prop_assert!(exact.diagram(q).diagram.is_within(diagram, bound + rounding));
        }
    }
}
