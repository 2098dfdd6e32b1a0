//! Adds a whole band of edges, unsorted, when no loop is born or dies in it.
//!
//! # Why this is exact
//!
//! Let K be the complex before the band and L the complex after it. Both hold every triangle whose
//! edges they hold. We keep one cocycle for each live loop of K, and together they are a basis of
//! H¹(K). The band is *quiet* if the two checks below pass. The diagram is then the same whatever
//! the order of the band's edges, so they need no sorting.
//!
//! 1. **No loop is born.** An edge whose ends have a common neighbour when it enters comes with a
//!    triangle that fills it at once. So it starts no loop and joins no components. If that
//!    neighbour, the *witness*, was joined to both ends in K, this holds for any order. The few
//!    other edges, the *suspects*, are taken in their true order. Each must join two components,
//!    which is recorded at its true time, or have a witness among the edges that truly precede it.
//!    If one does neither, a loop is born, and the band is not quiet.
//! 2. **No loop dies.** With no birth, H₁(K) maps onto H₁(L), so a loop can only be lost. A cocycle
//!    that extends to L must add up to zero on the triangle of each new edge and its witness, which
//!    leaves one possible value for the edge. (An edge that joins components may take any value,
//!    and takes zero.) We give each edge that value, and then check *every* triangle that has a new
//!    edge. If all add up to zero, the whole basis extends to L. Then H¹(L) maps onto H¹(K), so
//!    H₁(K) maps one-to-one into H₁(L), and into each complex in between: nothing has died.
//!
//! If a check fails, the band is taken back, and the caller sorts it or tries a narrower one. So a
//! wrong guess about a band costs time and never changes the result.
//!
//! Cocycles are held here as bit matrices, so that one vector operation serves 512 edges.

use super::bits::{self, BitMatrix, Line};
use super::complex::{ADJACENT, Complex, LABELLED};
use super::edges::{Edge, Edges, Filtration};
use super::sorter::{Selection, Sorter};
use super::witness::{Before, EXTENSION, SUSPECT};
use crate::geometry::{simd::vectorised, split_rows, triangle};
use crate::persistence::labels::{Class, Label};

/// With more live classes than this, events are frequent and sorting is cheaper.
pub(super) const MAX_CLASSES: usize = 6;

/// Why a band is not quiet.
pub(super) enum Event {
    /// A loop is born, no later than at this rank.
    Birth(usize),
    /// A loop dies, somewhere.
    Death,
}

#[derive(Default)]
pub(super) struct Quiet {
    /// One symmetric layer for each of `classes`.
    cocycles: BitMatrix,
    /// The live classes, while `cocycles` is up to date.
    classes: Option<Vec<Class>>,
    /// Lower triangles that describe the band.
    pending: BitMatrix,
    sorter: Sorter,
}

impl Quiet {
    /// Adds the edges marked in `band` if that changes nothing in H1, and otherwise none.
    pub(super) fn try_add(
        &mut self,
        complex: &mut Complex<'_>,
        band: &BitMatrix,
        edges: &Edges,
        filtration: Filtration<'_>,
    ) -> Result<(), Event> {
        let n = filtration.weights.len();
        let classes = complex.labels.live().len();
        if self.classes.is_none() {
            self.read_labels(complex, n);
        }
        let Self {
            cocycles,
            pending,
            sorter,
            ..
        } = self;
        pending.reset(n, EXTENSION + classes);
        let before = Before {
            graph: complex.graph,
            cocycles,
        };
        pending.all_rows(|u, rows| {
            vectorised(
                #[inline(always)]
                || before.classify(u, band.row(u, 0), filtration, rows),
            );
            true
        });

        let components = complex.components.clone();
        let suspects = sorter.sort(filtration, Selection::Marked(pending, SUSPECT));
        let birth = vectorised(
            #[inline(always)]
            || {
                suspects.iter().copied().find(
                    #[inline(always)]
                    |&edge| !add_suspect(edge, complex, cocycles, pending, filtration),
                )
            },
        );
        let outcome = birth
            .map_or(Ok(()), |edge| Err(Event::Birth(edges.rank_of(edge))))
            .and_then(|()| {
                complex.graph.mirror(ADJACENT, band, 0, true);
                (0..classes)
                    .for_each(|class| cocycles.mirror(class, pending, EXTENSION + class, true));
                let (graph, cocycles) = (&*complex.graph, &*cocycles);
                let holds = |class| {
                    split_rows::<()>(
                        &mut [],
                        n,
                        |_| 0,
                        |u, _| {
                            vectorised(
                                #[inline(always)]
                                || holds_around(u, band.row(u, 0), graph, cocycles, class),
                            )
                        },
                    )
                };
                if (0..classes).all(holds) {
                    Ok(())
                } else {
                    Err(Event::Death)
                }
            });
        if outcome.is_err() {
            complex.components = components;
            complex.graph.mirror(ADJACENT, band, 0, false);
            (0..classes).for_each(|class| cocycles.mirror(class, band, 0, false));
        }
        outcome
    }

    /// Turns the complex's labels into bit matrices.
    fn read_labels(&mut self, complex: &mut Complex<'_>, n: usize) {
        let live = complex.labels.live().to_vec();
        self.cocycles.reset(n, live.len());
        if !live.is_empty() {
            let masks: Vec<u8> = (0..complex.labels.count() as Label)
                .map(|label| {
                    let held = complex.labels.classes(label).iter();
                    held.filter_map(|class| live.binary_search(class).ok())
                        .map(|i| 1 << i)
                        .sum()
                })
                .collect();
            self.pending.reset(n, live.len());
            let (graph, edge_labels) = (&*complex.graph, &*complex.edge_labels);
            self.pending.all_rows(|u, rows| {
                bits::for_ones(graph.row(u, LABELLED), u, |v| {
                    let mut mask = masks[edge_labels[triangle(u) + v] as usize];
                    while mask != 0 {
                        bits::set(
                            &mut rows[mask.trailing_zeros() as usize * graph.width()..],
                            v,
                        );
                        mask &= mask - 1;
                    }
                });
                true
            });
            (0..live.len())
                .for_each(|class| self.cocycles.mirror(class, &self.pending, class, true));
        }
        self.classes = Some(live);
    }

    /// Labels the edges that quiet bands have added, so that single edges can follow.
    pub(super) fn write_labels(&mut self, complex: &mut Complex<'_>, n: usize) {
        let Some(live) = self.classes.take() else {
            return;
        };
        let mut labels = [None; 1 << MAX_CLASSES];
        for u in 0..n {
            let added = &mut complex.unchecked;
            for (i, labelled) in complex.graph.row_mut(u, LABELLED).iter_mut().enumerate() {
                let layers = (0..live.len()).map(|class| self.cocycles.row(u, class)[i]);
                let support = layers.fold(Line::default(), |support, line| support | line);
                added[i] = support.without(*labelled);
                *labelled = support;
            }
            bits::for_ones(added, u, |v| {
                let holds = |class: &usize| bits::get(self.cocycles.row(u, *class), v);
                let held = (0..live.len()).filter(holds);
                let mask: usize = held.clone().map(|class| 1 << class).sum();
                complex.edge_labels[triangle(u) + v] = *labels[mask].get_or_insert_with(|| {
                    complex
                        .labels
                        .intern(&held.map(|class| live[class]).collect::<Vec<_>>())
                });
            });
        }
    }

    /// Forgets the last complex.
    pub(super) fn reset(&mut self) {
        self.classes = None;
    }
}

/// Adds a suspect in its turn, unless it starts a loop.
#[inline(always)]
fn add_suspect(
    edge: Edge,
    complex: &mut Complex<'_>,
    cocycles: &mut BitMatrix,
    pending: &mut BitMatrix,
    filtration: Filtration<'_>,
) -> bool {
    let ((u, v), classes) = (edge.ends(), complex.labels.live().len());
    let apex = bits::first_common(
        complex.graph.row(u, ADJACENT),
        complex.graph.row(v, ADJACENT),
    );
    complex.graph.link(u, v, ADJACENT);
    if apex.is_some() || !complex.components.join(u, v, edge.time()) {
        // The graph lacks the band's other edges, and one of them may have come in time.
        let Some(apex) = apex.or_else(|| filtration.apex(edge)) else {
            return false;
        };
        for class in 0..classes {
            let holds = |end: usize| {
                let extension = pending.row(end.max(apex), EXTENSION + class);
                bits::get(cocycles.row(end, class), apex) || bits::get(extension, end.min(apex))
            };
            if holds(u) != holds(v) {
                cocycles.link(u, v, class);
            }
        }
    }
    if classes > 0 {
        Before {
            graph: complex.graph,
            cocycles,
        }
        .resume(u, v, pending.rows_mut(u));
    }
    true
}

/// Whether a cocycle adds up to zero on every triangle on an edge of `u` in the band.
#[inline(always)]
fn holds_around(
    u: usize,
    band: &[Line],
    graph: &BitMatrix,
    cocycles: &BitMatrix,
    class: usize,
) -> bool {
    let (near_u, cocycle_u) = (graph.row(u, ADJACENT), cocycles.row(u, class));
    let mut broken = Line::default();
    bits::for_ones(
        band,
        u,
        #[inline(always)]
        |v| {
            let (near_v, cocycle_v) = (graph.row(v, ADJACENT), cocycles.row(v, class));
            let base = Line::splat(bits::get(cocycle_u, v));
            for (((&near_u, &near_v), &leg_u), &leg_v) in
                near_u.iter().zip(near_v).zip(cocycle_u).zip(cocycle_v)
            {
                broken = broken | (near_u & near_v & (base ^ leg_u ^ leg_v));
            }
        },
    );
    !broken.any()
}
