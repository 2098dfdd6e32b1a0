//! The edges of the filtration, handed out in bands of entry time.

use super::bits::{self, BitMatrix, LINE_BITS, Line};
use crate::geometry::simd::{keep_lines_whole, mask_range, vectorised};
use crate::geometry::{Distances, LANES, Lanes, split_rows};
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
    pub(super) time: u64,
    u: u32,
    v: u32,
}

impl Edge {
    /// Its time is not known yet.
    #[inline(always)]
    pub(super) fn between(u: usize, v: usize) -> Self {
        Self {
            time: 0,
            u: u as u32,
            v: v as u32,
        }
    }

    pub(super) fn time(self) -> f64 {
        f64::from_bits(self.time)
    }

    pub(super) fn ends(self) -> (usize, usize) {
        (self.u as usize, self.v as usize)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Filtration<'a> {
    pub(super) distances: &'a Distances,
    pub(super) weights: &'a [f64],
    pub(super) power: Power,
}

impl Filtration<'_> {
    /// The edge from `u` to an earlier vertex `v`.
    #[inline(always)]
    pub(super) fn edge(&self, u: usize, v: usize) -> Edge {
        let time = self
            .power
            .entry(self.weights[u], self.weights[v], self.distances.get(u, v));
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
        let others = Lanes::cover(weights);
        split_rows(
            &mut self.levels,
            n,
            |u| u.div_ceil(64),
            |u, row| {
                let row = row.as_flattened_mut();
                vectorised(
                    #[inline(always)]
                    || {
                        let tiles = row.as_chunks_mut::<LANES>().0.iter_mut().zip(&others);
                        for (tile, (out, others)) in tiles.enumerate().take(u.div_ceil(LANES)) {
                            keep_lines_whole();
                            power.entries(
                                weights[u],
                                &others.0,
                                &distances.to_tile(u, tile).0,
                                out,
                                level,
                            );
                        }
                    },
                );
                row[u..].fill(NO_EDGE);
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

    /// Calls `visit` with each earlier vertex whose edge to `u` has a level in `low..=high`.
    #[inline(always)]
    pub(super) fn for_each_in(
        &self,
        u: usize,
        (low, high): (Level, Level),
        mut visit: impl FnMut(usize),
    ) {
        for (line, groups) in self.levels[row_start(u)..row_start(u + 1)]
            .chunks(8)
            .enumerate()
        {
            let mut marked = Line::default();
            mask_range(groups, low, high - low, &mut marked.0);
            bits::for_ones(
                &[marked],
                64 * groups.len(),
                #[inline(always)]
                |bit| visit(line * LINE_BITS + bit),
            );
        }
    }
}
