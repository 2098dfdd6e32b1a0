//! Sorts out the edges of one vertex in a band, by who vouches that they start no loop.
//!
//! A witness is a vertex that is joined to both ends of an edge before it enters.

use super::bits::{self, BitMatrix, LINE_BITS, Line};
use super::complex::ADJACENT;
use super::edges::{Edge, Filtration};

/// Layer: edges with no known witness.
pub(super) const SUSPECT: usize = 0;
/// Layer: edges whose witness is the far end of an earlier suspect.
pub(super) const DEFERRED: usize = 1;
/// The first of one layer for each cocycle: its values on edges with a witness.
pub(super) const EXTENSION: usize = 2;

/// Suspects of one vertex that are tried as witnesses for its others.
const HUBS: usize = 12;

/// The state before a band.
#[derive(Clone, Copy)]
pub(super) struct Before<'a> {
    pub(super) graph: &'a BitMatrix,
    pub(super) cocycles: &'a BitMatrix,
}

impl Before<'_> {
    /// Extends the cocycles over `edges`, which lie in one line of the row of `u`, by way of `apex`.
    #[inline(always)]
    fn extend(self, u: usize, apex: usize, line: usize, edges: Line, extensions: &mut [Line]) {
        for (class, extension) in extensions.chunks_exact_mut(self.graph.width()).enumerate() {
            let first_leg = Line::splat(bits::get(self.cocycles.row(u, class), apex));
            extension[line] =
                extension[line] | (edges & (first_leg ^ self.cocycles.row(apex, class)[line]));
        }
    }

    /// Fills in all layers of the row of `u`. A witness for one edge usually serves many others,
    /// which are all settled with it.
    #[inline(always)]
    pub(super) fn classify(
        self,
        u: usize,
        band: &[Line],
        filtration: Filtration<'_>,
        rows: &mut [Line],
    ) {
        let width = self.graph.width();
        let (marks, extensions) = rows.split_at_mut(EXTENSION * width);
        let (suspects, deferred) = marks.split_at_mut(DEFERRED * width);
        let near_u = self.graph.row(u, ADJACENT);
        let has_entered = bits::first(near_u).is_some();
        for line in 0..u.div_ceil(LINE_BITS) {
            let mut open = band[line];
            if !has_entered {
                suspects[line] = std::mem::take(&mut open);
            }
            while let Some(bit) = open.first() {
                let near_v = self.graph.row(line * LINE_BITS + bit, ADJACENT);
                if let Some(apex) = bits::first_common(near_u, near_v) {
                    let settled = open & self.graph.row(apex, ADJACENT)[line];
                    self.extend(u, apex, line, settled, extensions);
                    open = open.without(settled);
                } else {
                    suspects[line] = suspects[line] | Line::only(bit);
                    open = open.without(Line::only(bit));
                }
            }
        }
        if bits::count(suspects) > 2 * HUBS {
            self.defer(u, filtration, suspects, deferred);
        }
    }

    /// An outlier gets most of its edges within one band. But the earliest of them comes before the
    /// rest, so its far end is a witness for all of its own old neighbours.
    #[inline(always)]
    fn defer(
        self,
        u: usize,
        filtration: Filtration<'_>,
        suspects: &mut [Line],
        deferred: &mut [Line],
    ) {
        let mut open: Vec<Edge> = Vec::with_capacity(bits::count(suspects));
        bits::for_ones(
            suspects,
            u,
            #[inline(always)]
            |v| {
                if bits::first(self.graph.row(v, ADJACENT)).is_some() {
                    open.push(filtration.edge(u, v));
                }
            },
        );
        for _ in 0..HUBS {
            let Some(&hub) = open.iter().min() else {
                return;
            };
            let near = self.graph.row(hub.ends().1, ADJACENT);
            let mut settled = vec![Line::default(); suspects.len()];
            open.retain(|&edge| {
                let v = edge.ends().1;
                let is_settled = bits::get(near, v);
                if is_settled {
                    bits::set(&mut settled, v);
                }
                !is_settled && edge != hub
            });
            for ((suspects, deferred), settled) in
                suspects.iter_mut().zip(&mut *deferred).zip(settled)
            {
                (*suspects, *deferred) = (suspects.without(settled), *deferred | settled);
            }
        }
    }

    /// Extends the cocycles over the deferred edges of `u` that the suspect to `hub` vouches for.
    #[inline(always)]
    pub(super) fn resume(self, u: usize, hub: usize, rows: &mut [Line]) {
        let (marks, extensions) = rows.split_at_mut(EXTENSION * self.graph.width());
        for (line, deferred) in marks[DEFERRED * self.graph.width()..]
            .iter_mut()
            .enumerate()
        {
            let settled = *deferred & self.graph.row(hub, ADJACENT)[line];
            self.extend(u, hub, line, settled, extensions);
            *deferred = deferred.without(settled);
        }
    }
}
