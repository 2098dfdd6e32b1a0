//! The edges of the filtration, handed out in bands of entry time.

use super::bits::{self, BitMatrix, Line};
use crate::geometry::simd::{mask_range, vectorised};
use crate::geometry::{DistanceMatrix, split_rows};
use crate::persistence::Power;

/// An entry time rounded to 16 bits. Rounding keeps the order, so equal times share a level.
pub(super) type Level = u16;
pub(super) const LAST_LEVEL: Level = Level::MAX - 1;
/// Fills the ends of rows, and is in no band.
const NO_EDGE: Level = Level::MAX;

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
    fn edge(&self, u: usize, v: usize) -> Edge {
        let time = self
            .power
            .entry(self.weights[u], self.weights[v], self.distances.row(u)[v]);
        Edge {
            time: time.abs().to_bits(),
            u: u as u32,
            v: v as u32,
        }
    }
}

#[derive(Default)]
pub(super) struct Edges {
    /// The lower triangle, each row padded to whole groups.
    levels: Vec<[Level; 64]>,
    /// The sorted levels of about n edges: between neighbours lie about n/2 others.
    sample: Vec<Level>,
    unsorted: Vec<Edge>,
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

        // A float's top bits give 256 levels to each doubling. They are centred on a typical edge,
        // so that far outliers cost the others no resolution.
        let floor = weights.iter().copied().fold(f64::INFINITY, f64::min);
        let top_bits = move |time: f64| ((time - floor).abs().to_bits() >> 44) as i32;
        let typical = sample
            .get(sample.len() / 2)
            .map_or(0, |edge| top_bits(edge.time()));
        let level =
            move |time| (top_bits(time) - typical + (1 << 15)).clamp(0, LAST_LEVEL.into()) as Level;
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
        unsorted.clear();
        for u in 0..filtration.weights.len() {
            bits::for_ones(marked.row(u, layer), u, |v| {
                unsorted.push(filtration.edge(u, v))
            });
        }
        // Times within a band are spread evenly, so buckets leave next to nothing to compare.
        let times = unsorted.iter().map(|edge| edge.time());
        let (first, last) = times.fold((f64::MAX, 0.0), |(first, last), t| {
            (t.min(first), t.max(last))
        });
        let buckets = unsorted.len();
        let scale = buckets as f64 / (last - first);
        let bucket =
            |edge: &Edge| (((edge.time() - first) * scale) as u32 as usize).min(buckets - 1);
        bucket_ends.clear();
        bucket_ends.resize(buckets + 1, 0);
        unsorted
            .iter()
            .for_each(|edge| bucket_ends[bucket(edge) + 1] += 1);
        let crowded = bucket_ends.iter().any(|&count| count > 32);
        for i in 1..=buckets {
            bucket_ends[i] += bucket_ends[i - 1];
        }
        sorted.resize(buckets, Edge::default());
        for edge in unsorted.iter() {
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
