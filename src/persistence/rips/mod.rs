//! Exact H0 and H1 of a weighted Rips filtration, in one sweep over its edges.
//!
//! There is no boundary matrix. Cohomology classes ride on the edges as labels, and one triangle
//! for each component of an edge's lune is enough (Koyama, Mémoli, Robins and Turner, arXiv
//! 2307.16333). Edges come in bands of entry time, and only bands in which a loop is born or dies
//! are sorted: see [`quiet`].

mod bits;
mod complex;
mod edges;
mod labels;
mod quiet;
#[cfg(test)]
mod tests;

use std::cell::Cell;

use super::{Diagram, Power, components::Components};
use crate::geometry::{Cloud, DistanceMatrix, simd::vectorised, triangle};
use bits::{BitMatrix, Line};
use complex::Complex;
use edges::{Edges, Filtration, LAST_LEVEL};
use labels::{Label, Labels};
use quiet::Quiet;

/// The most vertices of an exact diagram. It then takes about 2 GB.
pub(crate) const MAX_VERTICES: usize = 16_000;
/// The most vertices whose buffers a thread keeps for its next diagram.
const KEEP_VERTICES: usize = 2500;
/// The narrowest band, in steps of about n/2 edges. Sorting it costs as much as trying it unsorted.
const NARROW: usize = 12;

/// The vertices of a filtration and their distances, which serve any number of weightings.
pub(crate) struct Vertices {
    /// For each vertex, its place in the cloud.
    places: Vec<usize>,
    distances: DistanceMatrix,
}

impl Vertices {
    /// Orders the points from light to heavy, which puts the best connected first in every lune.
    /// Of coincident points only the lightest matters, and only it is kept.
    pub(crate) fn new(cloud: &Cloud, weights: &[f64]) -> Self {
        let mut places: Vec<usize> = (0..cloud.len()).collect();
        places.sort_by(|&a, &b| {
            let by_place = cloud
                .point(a)
                .partial_cmp(cloud.point(b))
                .expect("finite coordinates");
            by_place.then(weights[a].total_cmp(&weights[b]))
        });
        places.dedup_by(|a, b| cloud.point(*a) == cloud.point(*b));
        places.sort_by(|&a, &b| weights[a].total_cmp(&weights[b]));
        let distances = DistanceMatrix::new(&cloud.select(places.iter().copied()));
        Self { places, distances }
    }

    /// The diagram under `weights`, one for each point of the cloud. They are those given to
    /// [`Self::new`], or any that are equal on coincident points.
    pub(crate) fn diagram(&self, weights: &[f64], power: Power) -> Diagram {
        let weights: Vec<f64> = self.places.iter().map(|&place| weights[place]).collect();
        let mut buffers = SPARE.take().unwrap_or_default();
        let filtration = Filtration {
            distances: &self.distances,
            weights: &weights,
            power,
        };
        let diagram = buffers.sweep(filtration, NARROW);
        if weights.len() <= KEEP_VERTICES {
            SPARE.set(Some(buffers));
        }
        diagram
    }
}

// Taken out while in use, because a thread that waits on rayon may start another diagram.
thread_local!(static SPARE: Cell<Option<Buffers>> = const { Cell::new(None) });

#[derive(Default)]
struct Buffers {
    edges: Edges,
    graph: BitMatrix,
    band: BitMatrix,
    edge_labels: Vec<Label>,
    quiet: Quiet,
}

impl Buffers {
    fn sweep(&mut self, filtration: Filtration<'_>, narrow: usize) -> Diagram {
        let Self {
            edges,
            graph,
            band,
            edge_labels,
            quiet,
        } = self;
        let n = filtration.distances.len();
        edges.load(filtration);
        graph.reset(n, 2);
        band.reset(n, 1);
        quiet.reset();
        if edge_labels.len() < triangle(n) {
            *edge_labels = vec![0; triangle(n)];
        }
        let mut complex = Complex {
            unchecked: vec![Line::default(); graph.width()],
            graph,
            edge_labels,
            labels: Labels::new(),
            components: Components::new(filtration.weights),
            loops: Vec::new(),
        };

        // Bands double while they are quiet. An event is closed in on by halving.
        let (mut rank, mut low, mut stride) = (0, 0, narrow);
        let mut event_by: Option<usize> = None;
        while low <= LAST_LEVEL {
            let busy = rank == 0 || complex.labels.live().len() > quiet::MAX_CLASSES;
            let end = match event_by {
                _ if busy => rank + narrow,
                Some(end) if end - rank > narrow => rank.midpoint(end),
                Some(end) => end,
                None => rank + stride,
            };
            let high = edges.level_at(end);
            if high >= low {
                edges.mark(low, high, band);
                if busy || event_by == Some(end) {
                    quiet.write_labels(&mut complex, n);
                    let sorted = edges.sort(filtration, band, 0);
                    vectorised(
                        #[inline(always)]
                        || {
                            for &edge in sorted {
                                complex.add(edge);
                            }
                        },
                    );
                    complex.forget_dead_labels(n);
                    stride = narrow.max(rank / 8);
                } else if quiet.try_add(&mut complex, band, edges, filtration) {
                    stride = (2 * stride).min(end);
                } else {
                    event_by = Some(end);
                    continue;
                }
                low = high + 1;
                if vectorised(
                    #[inline(always)]
                    || complex.is_cone(n),
                ) {
                    break;
                }
            }
            rank = end;
            event_by = event_by.filter(|&end| end > rank);
        }
        Diagram::new(complex.components.into_bars(), complex.loops)
    }
}
