//! Puts the edges of a band in the order in which they enter.

use rayon::prelude::*;

use super::bits::{self, BitMatrix};
use super::edges::{Edge, Edges, Filtration, Level};
use crate::geometry::{PARALLEL_FROM, simd::vectorised};

/// The rows whose edges one thread gathers at a time.
const PART_ROWS: usize = 128;

/// Which edges to sort.
#[derive(Clone, Copy)]
pub(super) enum Selection<'a> {
    /// Those in the lower triangle of a layer.
    Marked(&'a BitMatrix, usize),
    /// Those from one level to another.
    Levels(&'a Edges, (Level, Level)),
}

#[derive(Default)]
pub(super) struct Sorter {
    /// By parts of [`PART_ROWS`] rows.
    unsorted: Vec<Vec<Edge>>,
    pub(super) sorted: Vec<Edge>,
    bucket_ends: Vec<u32>,
}

impl Sorter {
    pub(super) fn sort(&mut self, filtration: Filtration<'_>, selection: Selection<'_>) -> &[Edge] {
        let Self {
            unsorted,
            sorted,
            bucket_ends,
        } = self;
        let n = filtration.weights.len();
        let gather = |(part, edges): (usize, &mut Vec<Edge>)| {
            edges.clear();
            vectorised(
                #[inline(always)]
                || {
                    for u in part * PART_ROWS..n.min((part + 1) * PART_ROWS) {
                        match selection {
                            Selection::Marked(marked, layer) => bits::for_ones(
                                marked.row(u, layer),
                                u,
                                #[inline(always)]
                                |v| edges.push(Edge::between(u, v)),
                            ),
                            Selection::Levels(all, levels) => all.for_each_in(
                                u,
                                levels,
                                #[inline(always)]
                                |v| edges.push(Edge::between(u, v)),
                            ),
                        }
                    }
                },
            );
            // In a loop of its own, which has no branch to mispredict, the edges' computations overlap.
            let (mut first, mut last) = (u64::MAX, 0);
            vectorised(
                #[inline(always)]
                || {
                    for edge in edges {
                        let (u, v) = edge.ends();
                        *edge = filtration.edge(u, v);
                        (first, last) = (first.min(edge.time), last.max(edge.time));
                    }
                },
            );
            (first, last)
        };
        unsorted.resize(n.div_ceil(PART_ROWS), Vec::new());
        let spans: Vec<(u64, u64)> = match n < PARALLEL_FROM {
            true => unsorted.iter_mut().enumerate().map(gather).collect(),
            false => unsorted.par_iter_mut().enumerate().map(gather).collect(),
        };
        let (first, last) = spans.into_iter().fold((u64::MAX, 0), |all, span| {
            (all.0.min(span.0), all.1.max(span.1))
        });
        let count: usize = unsorted.iter().map(Vec::len).sum();
        // Times within a band are spread evenly, so buckets leave next to nothing to compare.
        let shift = (last.saturating_sub(first) / (2 * count as u64 + 1))
            .checked_ilog2()
            .map_or(0, |bits| bits + 1);
        let bucket = |edge: &Edge| ((edge.time - first) >> shift) as usize;
        let buckets = (last.saturating_sub(first) >> shift) as usize + 1;
        bucket_ends.clear();
        bucket_ends.resize(buckets + 1, 0);
        unsorted
            .iter()
            .flatten()
            .for_each(|edge| bucket_ends[bucket(edge) + 1] += 1);
        let crowded = bucket_ends.iter().any(|&count| count > 32);
        for i in 1..=buckets {
            bucket_ends[i] += bucket_ends[i - 1];
        }
        sorted.resize(count, Edge::default());
        for edge in unsorted.iter().flatten() {
            let end = &mut bucket_ends[bucket(edge)];
            sorted[*end as usize] = *edge;
            *end += 1;
        }
        if crowded {
            let mut start = 0;
            for &end in bucket_ends.iter() {
                sorted[start..end as usize].sort_unstable();
                start = end as usize;
            }
        } else {
            insertion_sort(sorted);
        }
        sorted
    }
}

/// Equal times share a bucket and arrive in order, so comparing times is enough.
fn insertion_sort(edges: &mut [Edge]) {
    for i in 1..edges.len() {
        let (edge, mut place) = (edges[i], i);
        while place > 0 && edges[place - 1].time > edge.time {
            edges[place] = edges[place - 1];
            place -= 1;
        }
        edges[place] = edge;
    }
}
