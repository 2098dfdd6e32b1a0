//! The diagrams of one cloud under several weightings, computed on demand from shared distances.

use std::borrow::Cow;
use std::sync::OnceLock;

use rayon::prelude::*;

use super::Cycle;
use super::net::EpsilonNet;
use crate::geometry::{Cloud, order};
use crate::persistence::{Bar, Diagram, Power, landmarks, rips::Vertices};
use crate::tuning::{Rung, lepski};

/// A rough diagram has one landmark for this many vertices, and costs a few percent of the full one.
const ROUGHNESS: usize = 6;
/// With fewer landmarks than this, the bound of a rough diagram is too wide to settle anything.
const MIN_ROUGH_VERTICES: usize = 60;
/// With fewer landmarks than this, the gaps between them would be counted as features.
const MIN_COUNTING_VERTICES: usize = 200;

/// A diagram, and a bound on its bottleneck distance to the exact one.
#[derive(Clone)]
pub(super) struct BoundedDiagram {
    pub(super) diagram: Diagram,
    pub(super) bound: f64,
}

struct Entry {
    q: usize,
    weights: Vec<f64>,
    median: f64,
    rough: OnceLock<BoundedDiagram>,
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

    pub(super) fn rough(&self, q: usize) -> &BoundedDiagram {
        let Entry { weights, rough, .. } = self.entry(q);
        let count = (self.net().len().min(self.most_vertices) / ROUGHNESS).max(MIN_ROUGH_VERTICES);
        rough.get_or_init(|| self.on_vertices(weights, count))
    }

    /// A diagram to count features in. On landmarks it has a third of the vertices, and costs a tenth.
    pub(super) fn for_counting(&self, q: usize, counts_on_landmarks: bool) -> &Diagram {
        let Entry {
            weights, counted, ..
        } = self.entry(q);
        let count = (self.net().len().min(self.most_vertices) / 3).max(MIN_COUNTING_VERTICES);
        match counts_on_landmarks && count < self.net().len() {
            true => {
                &counted
                    .get_or_init(|| self.on_vertices(weights, count))
                    .diagram
            }
            false => &self.diagram(q).diagram,
        }
    }

    /// The `count` longest loops of an entry.
    pub(super) fn cycles(&self, q: usize, count: usize) -> Vec<Cycle> {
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
        if qs[0] != qs[1] && qs.iter().all(|&q| self.entry(q).full.get().is_none()) {
            self.share_distances();
            qs.par_iter().for_each(|&q| _ = self.diagram(q));
        }
    }

    /// Whether the diagrams at two Q are within `tolerance` of each other.
    fn agree(&self, lower: usize, higher: usize, tolerance: f64) -> bool {
        lower == higher
            || self
                .diagram(lower)
                .diagram
                .is_within(&self.diagram(higher).diagram, tolerance)
    }

    /// What can be proved about [`Self::agree`] without computing a full diagram.
    fn agree_by_bounds(&self, lower: usize, higher: usize, tolerance: f64) -> Option<bool> {
        let entries = [self.entry(lower), self.entry(higher)];
        // Each diagram has one infinite bar, which starts at the least weight.
        let [a, b] =
            entries.map(|entry| entry.weights.iter().copied().fold(f64::INFINITY, f64::min));
        if (a - b).abs() > tolerance {
            return Some(false);
        }
        let [a, b] = entries.map(|entry| entry.full.get().unwrap_or_else(|| self.rough(entry.q)));
        // The net is the same for all entries, so only the landmarks' part of each bound is in doubt.
        let doubt = (a.bound + b.bound - 4.0 * self.net.epsilon).max(0.0);
        if a.diagram.is_within(&b.diagram, tolerance - doubt) {
            return Some(true);
        }
        (!a.diagram.is_within(&b.diagram, tolerance + doubt)).then_some(false)
    }

    /// Lepski's choice among `qs`, and the ladder that shows why.
    pub(super) fn lepski(
        &self,
        qs: &[usize],
        tolerance: impl Fn(usize) -> f64,
    ) -> (usize, Vec<Rung>) {
        let rejecting_rung = |lower: usize| {
            let mut open = Vec::new();
            for higher in lower + 1..qs.len() {
                match self.agree_by_bounds(qs[lower], qs[higher], tolerance(qs[higher])) {
                    Some(false) => return Some(higher),
                    Some(true) => {}
                    None => open.push(higher),
                }
            }
            // The nearest rungs are the strictest, and the next to be tried.
            open.iter().enumerate().find_map(|(place, &higher)| {
                self.prepare([qs[lower], qs[higher]]);
                let proven = self.agree_by_bounds(qs[lower], qs[higher], tolerance(qs[higher]));
                let agrees = proven.unwrap_or_else(|| {
                    self.prepare([qs[higher], qs[*open.get(place + 1).unwrap_or(&higher)]]);
                    self.agree(qs[lower], qs[higher], tolerance(qs[higher]))
                });
                (!agrees).then_some(higher)
            })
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
        fn the_shortcuts_choose_as_the_definition_does(cloud in random_cloud(40..250), power in random_power(), slack in 0.3..3.0) {
            let qs = lepski::ladder(0, cloud.len() / 10, lepski::GROWTH);
            let cache = cache(&cloud, EpsilonNet::all(&cloud), power, cloud.len(), &qs);
            let tolerance = |q| slack * cache.median_weight(q);
            let (chosen, _) = cache.lepski(&qs, tolerance);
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
