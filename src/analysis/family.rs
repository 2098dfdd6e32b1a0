//! The diagrams of one cloud under several weightings, computed on demand from shared distances.

use std::borrow::Cow;
use std::sync::OnceLock;

use rayon::prelude::*;

use super::Cycle;
use super::sites::Sites;
use crate::geometry::{Cloud, order};
use crate::persistence::{Bar, Diagram, Power, landmarks, rips::Vertices};
use crate::tuning::{Rung, lepski};

/// A rough diagram has one landmark for this many vertices, and costs a few percent of the full one.
const ROUGHNESS: usize = 6;
const LEAST_ROUGH: usize = 60;
const LEAST_FRUGAL: usize = 200;

/// A diagram, and a bound on its bottleneck distance to the exact one.
#[derive(Clone)]
pub(super) struct Bounded {
    pub(super) diagram: Diagram,
    pub(super) bound: f64,
}

struct Member {
    q: usize,
    weights: Vec<f64>,
    median: f64,
    rough: OnceLock<Bounded>,
    counted: OnceLock<Bounded>,
    full: OnceLock<Bounded>,
}

/// Members are named by their Q.
pub(super) struct Family<'a> {
    sites: Sites<'a>,
    pub(super) power: Power,
    most_vertices: usize,
    /// Ordered by Q.
    members: Vec<Member>,
    vertices: OnceLock<Vertices>,
}

impl<'a> Family<'a> {
    pub(super) fn new(sites: Sites<'a>, power: Power, most_vertices: usize) -> Self {
        Self {
            sites,
            power,
            most_vertices,
            members: Vec::new(),
            vertices: OnceLock::new(),
        }
    }

    /// An empty family on the same sites.
    pub(super) fn sibling(&self) -> Family<'_> {
        Family::new(
            Sites {
                cloud: Cow::Borrowed(self.sites()),
                ..self.sites
            },
            self.power,
            self.most_vertices,
        )
    }

    /// With one member, named 1.
    pub(super) fn with_only(mut self, weights: Vec<f64>) -> Self {
        self.insert(1, weights);
        self
    }

    pub(super) fn sites(&self) -> &Cloud {
        &self.sites.cloud
    }

    pub(super) fn has(&self, q: usize) -> bool {
        self.members.iter().any(|member| member.q == q)
    }

    /// Takes one weight for each site, in place of any earlier ones.
    pub(super) fn insert(&mut self, q: usize, weights: Vec<f64>) {
        self.members.retain(|member| member.q != q);
        let place = self.members.partition_point(|member| member.q < q);
        let median = order::median(&weights[..self.sites.typical]);
        self.members.insert(
            place,
            Member {
                q,
                weights,
                median,
                rough: OnceLock::new(),
                counted: OnceLock::new(),
                full: OnceLock::new(),
            },
        );
    }

    fn member(&self, q: usize) -> &Member {
        self.members
            .iter()
            .find(|member| member.q == q)
            .expect("weighed before use")
    }

    /// The weights of the first sites, which are a fair sample of all points.
    pub(super) fn typical_weights(&self, q: usize) -> &[f64] {
        &self.member(q).weights[..self.sites.typical]
    }

    pub(super) fn median_weight(&self, q: usize) -> f64 {
        self.member(q).median
    }

    /// All sites as vertices, unless there are too many. Call it before work in parallel, or a
    /// thread could steal a job that waits for what it is computing itself.
    pub(super) fn share_distances(&self) -> Option<&Vertices> {
        let sites = Some(self.sites()).filter(|sites| sites.len() <= self.most_vertices)?;
        let heaviest = || {
            self.members
                .last()
                .map_or_else(|| vec![0.0; sites.len()], |member| member.weights.clone())
        };
        Some(
            self.vertices
                .get_or_init(|| Vertices::new(sites, &heaviest())),
        )
    }

    /// Hands `work` at most `count` vertices, their weights, and the sites that they are.
    fn with_vertices<T>(
        &self,
        weights: &[f64],
        count: usize,
        work: impl FnOnce(&Vertices, &[f64], &Cloud) -> T,
    ) -> (T, f64) {
        if let Some(vertices) = (count >= self.sites().len())
            .then(|| self.share_distances())
            .flatten()
        {
            return (
                work(vertices, weights, self.sites()),
                2.0 * self.sites.epsilon,
            );
        }
        let chosen = landmarks::select(
            self.sites(),
            weights,
            self.power,
            count.min(self.most_vertices),
        );
        let weights: Vec<f64> = chosen.places.iter().map(|&place| weights[place]).collect();
        let sites = self.sites().select(chosen.places);
        (
            work(&Vertices::new(&sites, &weights), &weights, &sites),
            chosen.bound + 2.0 * self.sites.epsilon,
        )
    }

    fn on_vertices(&self, weights: &[f64], count: usize) -> Bounded {
        let (diagram, bound) = self.with_vertices(weights, count, |vertices, weights, _| {
            vertices.diagram(weights, self.power)
        });
        Bounded { diagram, bound }
    }

    /// The diagram under weights that are no member's.
    pub(super) fn with_weights(&self, weights: &[f64]) -> Bounded {
        self.on_vertices(weights, usize::MAX)
    }

    pub(super) fn diagram(&self, q: usize) -> &Bounded {
        let Member { weights, full, .. } = self.member(q);
        full.get_or_init(|| self.with_weights(weights))
    }

    pub(super) fn rough(&self, q: usize) -> &Bounded {
        let Member { weights, rough, .. } = self.member(q);
        let count = (self.sites().len().min(self.most_vertices) / ROUGHNESS).max(LEAST_ROUGH);
        rough.get_or_init(|| self.on_vertices(weights, count))
    }

    /// A diagram to count features in. A `frugal` one has a third of the vertices, and costs a tenth.
    pub(super) fn for_counting(&self, q: usize, frugal: bool) -> &Diagram {
        let Member {
            weights, counted, ..
        } = self.member(q);
        let count = (self.sites().len().min(self.most_vertices) / 3).max(LEAST_FRUGAL);
        match frugal && count < self.sites().len() {
            true => {
                &counted
                    .get_or_init(|| self.on_vertices(weights, count))
                    .diagram
            }
            false => &self.diagram(q).diagram,
        }
    }

    /// The `count` longest loops of a member.
    pub(super) fn cycles(&self, q: usize, count: usize) -> Vec<Cycle> {
        let trace = |vertices: &Vertices, weights: &[f64], sites: &Cloud| {
            let cycle = |(bar, places): (Bar, Vec<usize>)| Cycle {
                bar,
                points: places
                    .iter()
                    .map(|&place| sites.point(place).to_vec())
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
            self.with_vertices(&self.member(q).weights, usize::MAX, trace)
                .0
        }
    }

    /// Computes two diagrams side by side.
    pub(super) fn prepare(&self, qs: [usize; 2]) {
        if qs[0] != qs[1] && qs.iter().all(|&q| self.member(q).full.get().is_none()) {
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
    fn foresee(&self, lower: usize, higher: usize, tolerance: f64) -> Option<bool> {
        let members = [self.member(lower), self.member(higher)];
        // Each diagram has one infinite bar, which starts at the least weight.
        let [a, b] =
            members.map(|member| member.weights.iter().copied().fold(f64::INFINITY, f64::min));
        if (a - b).abs() > tolerance {
            return Some(false);
        }
        let [a, b] =
            members.map(|member| member.full.get().unwrap_or_else(|| self.rough(member.q)));
        // The net is the same for all members, so only the landmarks' part of each bound is in doubt.
        let doubt = (a.bound + b.bound - 4.0 * self.sites.epsilon).max(0.0);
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
        let objector = |lower: usize| {
            let mut open = Vec::new();
            for higher in lower + 1..qs.len() {
                match self.foresee(qs[lower], qs[higher], tolerance(qs[higher])) {
                    Some(false) => return Some(higher),
                    Some(true) => {}
                    None => open.push(higher),
                }
            }
            // The nearest rungs are the strictest, and the next to be tried.
            open.iter().enumerate().find_map(|(place, &higher)| {
                self.prepare([qs[lower], qs[higher]]);
                let foreseen = self.foresee(qs[lower], qs[higher], tolerance(qs[higher]));
                let agrees = foreseen.unwrap_or_else(|| {
                    self.prepare([qs[higher], qs[*open.get(place + 1).unwrap_or(&higher)]]);
                    self.agree(qs[lower], qs[higher], tolerance(qs[higher]))
                });
                (!agrees).then_some(higher)
            })
        };
        lepski::choose(qs, &tolerance, objector)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{random_cloud, random_power, seeded};
    use crate::weights::{BlockIndex, Sample};
    use proptest::prelude::*;

    fn family<'a>(
        cloud: &Cloud,
        sites: Sites<'a>,
        power: Power,
        vertices: usize,
        qs: &[usize],
    ) -> Family<'a> {
        let mut family = Family::new(sites, power, vertices);
        let weights = Sample {
            cloud,
            first: 0,
            seed: 0,
        }
        .momdist(family.sites(), qs, &mut BlockIndex::fixed());
        qs.iter()
            .zip(weights)
            .for_each(|(&q, weights)| family.insert(q, weights));
        family
    }

    proptest! {
        #![proptest_config(seeded(150))]

        #[test]
        fn the_shortcuts_choose_as_the_definition_does(cloud in random_cloud(40..250), power in random_power(), slack in 0.3..3.0) {
            let qs = lepski::ladder(0, cloud.len() / 10, lepski::GROWTH);
            let family = family(&cloud, Sites::all(&cloud), power, cloud.len(), &qs);
            let tolerance = |q| slack * family.median_weight(q);
            let (chosen, _) = family.lepski(&qs, tolerance);
            let passes = |lower: &&usize| qs.iter().all(|higher| higher <= lower || family.agree(**lower, *higher, tolerance(*higher)));
            prop_assert_eq!(Some(&chosen), qs.iter().find(passes));
        }

        #[test]
        fn the_error_of_a_net_with_landmarks_never_exceeds_the_bound(
            cloud in random_cloud(20..300), power in random_power(), q in 1..20usize, sites in 2..120usize, vertices in 1..120usize,
        ) {
            let exact = family(&cloud, Sites::all(&cloud), power, cloud.len(), &[q]);
            let approximate = family(&cloud, Sites::at_most(&cloud, sites), power, vertices, &[q]);
            prop_assert!(approximate.sites().len() <= sites);
            let Bounded { diagram, bound } = approximate.diagram(q);
            let rounding = 1e-12 * cloud.coordinates().iter().fold(1.0, |most, x| x.abs().max(most));
            prop_assert!(exact.diagram(q).diagram.is_within(diagram, bound + rounding));
        }
    }
}
