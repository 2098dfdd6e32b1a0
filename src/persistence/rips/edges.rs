//! The edges of the filtration, handed out in bands of entry time.

use rayon::prelude::*;

use super::bits::{self, BitMatrix, Line};
use crate::geometry::simd::{mask_range, vectorised};
use crate::geometry::{DistanceMatrix, PARALLEL_FROM, split_rows};
use crate::persistence::Power;

/// An entry time rounded to 16 bits. Rounding keeps the order, so equal times share a level.
pub(super) type Level = u16;
pub(super) const LAST_LEVEL: Level = Level::MAX - 1;
/// Fills the ends of rows, and is in no band.
const NO_EDGE: Level = Level::MAX;

/// The rows whose edges one thread gathers at a time.
const PART_ROWS: usize = 128;

/// Edges enter in the order of these fields. This is the only place where ties are broken.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Edge {
    /// The bits of the entry time, which is not negative and so is ordered like them.
    time: u64,
    u: u32,
    v: u32,
}

impl Edge {
    pub(super) fn time(self) -> f64 {
        f64::from_bits(self.time)
    }

    pub(super) fn ends(self) -> (usize, usize) {
        (self.u as usize, self.v as usize)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Filtration<'a> {
    pub(super) distances: &'a DistanceMatrix,
    pub(super) weights: &'a [f64],
    pub(super) power: Power,
}

impl Filtration<'_> {
    /// The edge from `u` to an earlier vertex `v`.
    #[inline(always)]
    pub(super) fn edge(&self, u: usize, v: usize) -> Edge {
        let time = self
            .power
            .entry(self.weights[u], self.weights[v], self.distances.row(u)[v]);
        Edge {
            time: time.abs().to_bits(),
            u: u as u32,
            v: v as u32,
        }
    }

    /// A vertex that is joined to both ends of `edge` before it enters.
    pub(super) fn apex(&self, edge: Edge) -> Option<usize> {
        let (u, v) = edge.ends();
        let is_earlier =
            |end: usize, x: usize| x != end && self.edge(end.max(x), end.min(x)) < edge;
        (0..self.weights.len()).find(|&x| is_earlier(u, x) && is_earlier(v, x))
    }
}

/// Rounds times to levels. A float's top bits give 256 levels to each doubling. They are centred on
/// a typical edge, so that far outliers cost the others no resolution.
#[derive(Clone, Copy, Default)]
struct Rounding {
    floor: f64,
    offset: i32,
}

impl Rounding {
    #[inline(always)]
    fn top_bits(self, time: f64) -> i32 {
        ((time - self.floor).abs().to_bits() >> 44) as i32
    }

    #[inline(always)]
    fn level(self, time: f64) -> Level {
        (self.top_bits(time) + self.offset).clamp(0, LAST_LEVEL.into()) as Level
    }
}

#[derive(Default)]
pub(super) struct Edges {
    rounding: Rounding,
    /// The lower triangle, each row padded to whole groups.
    levels: Vec<[Level; 64]>,
    /// The sorted levels of about n edges: between neighbours lie about n/2 others.
    sample: Vec<Level>,
    /// By parts of [`PART_ROWS`] rows.
    unsorted: Vec<Vec<Edge>>,
    sorted: Vec<Edge>,
    bucket_ends: Vec<u32>,
}

/// The groups that come before row `u`.
fn row_start(u: usize) -> usize {
    let (whole, rest) = (u.saturating_sub(1) / 64, u.saturating_sub(1) % 64);
    (32 * whole + rest) * (whole + 1)
}

impl Edges {
    pub(super) fn load(&mut self, filtration: Filtration<'_>) {
        let Filtration {
            distances,
            weights,
            power,
        } = filtration;
        let n = weights.len();
        let partner =
            |u: usize| ((u as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as usize % n;
        let pairs = (0..n).map(|u| (u, partner(u))).filter(|(u, v)| u != v);
        let mut sample: Vec<Edge> = pairs
            .map(|(u, v)| filtration.edge(u.max(v), u.min(v)))
            .collect();
        sample.sort_unstable_by_key(|edge| edge.time);

        let mut rounding = Rounding {
            floor: weights.iter().copied().fold(f64::INFINITY, f64::min),
            offset: 0,
        };
        rounding.offset = (1 << 15)
            - sample
                .get(sample.len() / 2)
                .map_or(0, |edge| rounding.top_bits(edge.time()));
        self.rounding = rounding;
        let level = move |time| rounding.level(time);
        self.sample.clear();
        self.sample
            .extend(sample.iter().map(|edge| level(edge.time())));

        if self.levels.len() < row_start(n) {
            self.levels = vec![[0; 64]; row_start(n)];
        }
        split_rows(
            &mut self.levels,
            n,
            |u| u.div_ceil(64),
            |u, row| {
                let (row, padding) = row.as_flattened_mut().split_at_mut(u);
                vectorised(
                    #[inline(always)]
                    || power.entries(weights[u], weights, distances.row(u), row, level),
                );
                padding.fill(NO_EDGE);
                true
            },
        );
    }

    /// The level that about `rank` · n/2 edges reach.
    pub(super) fn level_at(&self, rank: usize) -> Level {
        self.sample.get(rank).copied().unwrap_or(LAST_LEVEL)
    }

    /// The least rank whose level includes `edge`.
    pub(super) fn rank_of(&self, edge: Edge) -> usize {
        self.sample
            .partition_point(|&level| level < self.rounding.level(edge.time()))
    }

    /// Marks the edges with a level in `low..=high` in the lower triangle of `band`.
    pub(super) fn mark(&self, low: Level, high: Level, band: &mut BitMatrix) {
        band.all_rows(|u, row| {
            let levels = &self.levels[row_start(u)..row_start(u + 1)];
            for (groups, Line(words)) in levels.chunks(8).zip(row) {
                mask_range(groups, low, high - low, words);
            }
            true
        });
    }

    /// The edges marked in the lower triangle of a layer, in order.
    pub(super) fn sort(
        &mut self,
        filtration: Filtration<'_>,
        marked: &BitMatrix,
        layer: usize,
    ) -> &[Edge] {
        let Self {
            unsorted,
            sorted,
            bucket_ends,
            ..
        } = self;
        let n = filtration.weights.len();
        let gather = |(part, edges): (usize, &mut Vec<Edge>)| {
            edges.clear();
            vectorised(
                #[inline(always)]
                || {
                    for u in part * PART_ROWS..n.min((part + 1) * PART_ROWS) {
                        bits::for_ones(marked.row(u, layer), u, |v| {
                            edges.push(Edge {
                                time: 0,
                                u: u as u32,
                                v: v as u32,
                            })
                        });
                    }
                },
            );
            // In a loop of its own, the reads of the distance matrix overlap.
            edges.iter_mut().fold((u64::MAX, 0), |(first, last), edge| {
                *edge = filtration.edge(edge.u as usize, edge.v as usize);
                (first.min(edge.time), last.max(edge.time))
            })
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
