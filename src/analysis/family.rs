//! The diagrams of one cloud under several weightings, computed on demand from shared distances.

use std::cell::OnceCell;

use super::Options;
use crate::geometry::{Cloud, order};
use crate::persistence::{Diagram, Power, landmarks, rips::Vertices};
use crate::tuning::{Rung, lepski};

/// A diagram, and a bound on its bottleneck distance to the exact one.
#[derive(Clone)]
pub(crate) struct Bounded {
    pub(crate) diagram: Diagram,
    pub(crate) bound: f64,
}

struct Member {
    q: usize,
    weights: Vec<f64>,
    median: f64,
    diagram: OnceCell<Bounded>,
}

/// Members are named by their Q.
pub(crate) struct Family<'a> {
    cloud: &'a Cloud,
    power: Power,
    most_vertices: usize,
    /// Ordered by Q.
    members: Vec<Member>,
    vertices: OnceCell<Vertices>,
}

impl<'a> Family<'a> {
    pub(crate) fn new(cloud: &'a Cloud, options: &Options) -> Self {
        Self {
            cloud,
            power: options.power,
            most_vertices: options.vertices(cloud.len()),
            members: Vec::new(),
            vertices: OnceCell::new(),
        }
    }

    pub(crate) fn cloud(&self) -> &'a Cloud {
        self.cloud
    }

    pub(crate) fn has(&self, q: usize) -> bool {
        self.members.iter().any(|member| member.q == q)
    }

    pub(crate) fn insert(&mut self, q: usize, weights: Vec<f64>) {
        let place = self.members.partition_point(|member| member.q < q);
        let median = order::median(&weights);
        self.members.insert(
            place,
            Member {
                q,
                weights,
                median,
                diagram: OnceCell::new(),
            },
        );
    }

    fn member(&self, q: usize) -> &Member {
        self.members
            .iter()
            .find(|member| member.q == q)
            .expect("weighed before use")
    }

    pub(crate) fn weights(&self, q: usize) -> &[f64] {
        &self.member(q).weights
    }

    pub(crate) fn median_weight(&self, q: usize) -> f64 {
        self.member(q).median
    }

    pub(crate) fn diagram(&self, q: usize) -> &Bounded {
        let Member {
            weights, diagram, ..
        } = self.member(q);
        diagram.get_or_init(|| {
            if self.cloud.len() <= self.most_vertices {
                let heaviest = self
                    .members
                    .last()
                    .map_or(weights, |member| &member.weights);
                let vertices = self
                    .vertices
                    .get_or_init(|| Vertices::new(self.cloud, heaviest));
                return Bounded {
                    diagram: vertices.diagram(weights, self.power),
                    bound: 0.0,
                };
            }
            let chosen = landmarks::select(self.cloud, weights, self.power, self.most_vertices);
            let weights: Vec<f64> = chosen.places.iter().map(|&place| weights[place]).collect();
            let vertices = Vertices::new(&self.cloud.select(chosen.places), &weights);
            Bounded {
                diagram: vertices.diagram(&weights, self.power),
                bound: chosen.bound,
            }
        })
    }

    /// Whether the diagrams at two Q are within `tolerance` of each other.
    pub(crate) fn agree(&self, lower: usize, higher: usize, tolerance: f64) -> bool {
        lower == higher
            || self
                .diagram(lower)
                .diagram
                .is_within(&self.diagram(higher).diagram, tolerance)
    }

    /// Lepski's choice among `qs`, and the ladder that shows why.
    pub(crate) fn lepski(
        &self,
        qs: &[usize],
        tolerance: impl Fn(usize) -> f64,
    ) -> (usize, Vec<Rung>) {
        let mut rungs: Vec<Rung> = qs
            .iter()
            .map(|&q| Rung {
                q,
                tolerance: tolerance(q),
                rejected_by: None,
            })
            .collect();
        let chosen = lepski::choose(&mut rungs, |lower| {
            (lower + 1..qs.len())
                .rev()
                .find(|&higher| !self.agree(qs[lower], qs[higher], tolerance(qs[higher])))
        });
        (qs[chosen], rungs)
    }
}
