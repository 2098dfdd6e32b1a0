//! The growing complex, and the step that adds one edge to it.

use super::bits::{self, BitMatrix, LINE_BITS, Line};
use super::edges::Edge;
use crate::geometry::{simd::vectorised, triangle};
use crate::persistence::labels::{EMPTY, Label, Labels};
use crate::persistence::{Bar, components::Components};

/// Layer of [`Complex::graph`]: the edges that have entered.
pub(super) const ADJACENT: usize = 0;
/// Layer of [`Complex::graph`]: the edges that were given a label other than the empty one.
pub(super) const LABELLED: usize = 1;

pub(super) struct Loop {
    pub(super) birth: Edge,
    death: f64,
}

impl Loop {
    pub(super) fn bar(&self) -> Bar {
        Bar {
            birth: self.birth.time(),
            death: self.death,
        }
    }
}

/// A flag complex with one cocycle for each live H1 class. An edge's label names the cocycles that
/// are 1 on it, so the labels around every triangle add up to nothing.
pub(super) struct Complex<'a> {
    pub(super) graph: &'a mut BitMatrix,
    /// A lower triangle, meaningful only where [`LABELLED`] is set.
    pub(super) edge_labels: &'a mut [Label],
    pub(super) labels: Labels,
    pub(super) components: Components<'a>,
    /// One for each class ever born.
    pub(super) loops: Vec<Loop>,
    /// The vertices of the current lune that are still to be compared with its first.
    pub(super) unchecked: Vec<Line>,
}

impl Complex<'_> {
    #[inline(always)]
    fn label(&mut self, u: usize, v: usize) -> Label {
        if !bits::get(self.graph.row(u, LABELLED), v) {
            return EMPTY;
        }
        let label = self
            .labels
            .root(self.edge_labels[triangle(u.max(v)) + u.min(v)]);
        if label == EMPTY {
            // Its classes have died, and later lunes need not look at it.
            self.graph.unlink(u, v, LABELLED);
        }
        label
    }

    /// The label of the path from `u` over `apex` to `v`.
    #[inline(always)]
    fn detour(&mut self, u: usize, apex: usize, v: usize) -> Label {
        let (a, b) = (self.label(u, apex), self.label(v, apex));
        self.labels.add(a, b)
    }

    /// Adds an edge, and with it a triangle for each common neighbour of its ends: its lune.
    #[inline(always)]
    fn add(&mut self, edge: Edge) {
        let (u, v) = edge.ends();
        let (near_u, near_v) = (self.graph.row(u, ADJACENT), self.graph.row(v, ADJACENT));
        let (plain, labelled);
        if self.labels.live().is_empty() {
            labelled = false;
            plain = near_u.iter().zip(near_v).any(
                #[inline(always)]
                |(&a, &b)| (a & b).any(),
            );
        } else {
            let marks = self
                .graph
                .row(u, LABELLED)
                .iter()
                .zip(self.graph.row(v, LABELLED));
            let (mut plain_apexes, mut labelled_apexes) = (Line::default(), Line::default());
            for (((&near_u, &near_v), (&marked_u, &marked_v)), unchecked) in near_u
                .iter()
                .zip(near_v)
                .zip(marks)
                .zip(&mut self.unchecked)
            {
                let (lune, marked) = (near_u & near_v, marked_u | marked_v);
                *unchecked = lune & marked;
                labelled_apexes = labelled_apexes | (lune & marked);
                plain_apexes = plain_apexes | lune.without(marked);
            }
            (plain, labelled) = (plain_apexes.any(), labelled_apexes.any());
        }
        let label = if labelled {
            self.fill_lune(edge, plain.then_some(EMPTY))
        } else if plain || self.components.join(u, v, edge.time()) {
            EMPTY
        } else {
            self.loops.push(Loop {
                birth: edge,
                death: f64::INFINITY,
            });
            self.labels.birth()
        };
        self.graph.link(u, v, ADJACENT);
        if label != EMPTY {
            self.graph.link(u, v, LABELLED);
            self.edge_labels[triangle(u) + v] = label;
        }
    }

    /// Finds the edge's label, and ends a class for each triangle that disagrees with it.
    ///
    /// Adjacent vertices of a lune always agree, so each one that is checked clears its neighbours.
    #[inline(always)]
    fn fill_lune(&mut self, edge: Edge, mut label: Option<Label>) -> Label {
        let (u, v) = edge.ends();
        while let Some(apex) = bits::first(&self.unchecked) {
            let detour = self.detour(u, apex, v);
            let known = *label.get_or_insert(detour);
            if known != detour {
                let class = self.labels.identify(known, detour);
                self.loops[class as usize].death = edge.time();
                label = Some(self.labels.root(known));
            }
            for (unchecked, &near) in self
                .unchecked
                .iter_mut()
                .zip(self.graph.row(apex, ADJACENT))
            {
                *unchecked = unchecked.without(near);
            }
            let line = &mut self.unchecked[apex / LINE_BITS];
            *line = line.without(Line::only(apex % LINE_BITS));
        }
        label.unwrap_or(EMPTY)
    }

    /// Adds edges in their order, among `n` vertices.
    pub(super) fn add_all(&mut self, edges: &[Edge], n: usize) {
        vectorised(
            #[inline(always)]
            || {
                for &edge in edges {
                    self.add(edge);
                }
            },
        );
        // Later edges need not look at those whose labels have become empty.
        if self.labels.live().is_empty() {
            (0..n).for_each(|u| self.graph.row_mut(u, LABELLED).fill(Line::default()));
        }
    }

    /// Whether one vertex is adjacent to all others. From then on the complex stays contractible.
    #[inline(always)]
    pub(super) fn is_cone(&self, n: usize) -> bool {
        self.labels.live().is_empty()
            && (0..n).any(
                #[inline(always)]
                |u| bits::count(self.graph.row(u, ADJACENT)) + 1 == n,
            )
    }
}
