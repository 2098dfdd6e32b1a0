//! k-d trees over the blocks of a sliding window.
//!
//! The window is cut into a few segments at fixed arrivals, and each segment has one immutable tree
//! for each block. As points arrive and expire only the two end segments change. Whatever is too
//! small to repay a tree is scanned.

use std::ops::Range;

use rayon::prelude::*;

use super::{Sample, blocks};
use crate::geometry::{Cloud, KdTree, Lanes, squared_distance};

/// The points of one block and segment from which a tree beats the vector scan.
const TREE_FROM: usize = 1024;

pub(super) struct Segment {
    q: usize,
    pub(super) arrivals: Range<u64>,
    blocks: Vec<(KdTree, Cloud)>,
}

impl Segment {
    fn build(sample: &Sample<'_>, q: usize, arrivals: Range<u64>) -> Option<Self> {
        let mut members = vec![Vec::new(); q];
        let blocks = blocks::assign(sample.seed, q, arrivals.clone());
        for (place, block) in sample.places(&arrivals).zip(blocks) {
            members[block as usize].extend_from_slice(sample.cloud.point(place));
        }
        let blocks = members.into_par_iter().map(|coordinates| {
            let points = Cloud::from_checked(sample.cloud.dim(), coordinates);
            Some((KdTree::new(&points)?, points))
        });
        Some(Self {
            q,
            arrivals,
            blocks: blocks.collect::<Option<_>>()?,
        })
    }

    /// Lowers each block's squared distances to those of its points in this segment.
    pub(super) fn search(&self, queries: &[f64], nearest: &mut [Lanes]) {
        for ((tree, points), nearest) in self.blocks.iter().zip(nearest) {
            for (query, least) in queries.chunks_exact(points.dim()).zip(&mut nearest.0) {
                *least = least.min(squared_distance(query, points.point(tree.nearest(query))));
            }
        }
    }
}

/// The trees of one window. Start a new index when the seed or the points' coordinates change.
pub(crate) struct BlockIndex {
    segments: Vec<Segment>,
    sliding: bool,
    tree_from: usize,
}

impl BlockIndex {
    /// For a window that will move: trees that stay whole are kept.
    pub(crate) fn sliding() -> Self {
        Self {
            segments: Vec::new(),
            sliding: true,
            tree_from: TREE_FROM,
        }
    }

    /// For one cloud: one tree for each block.
    pub(crate) fn fixed() -> Self {
        Self {
            sliding: false,
            ..Self::sliding()
        }
    }

    /// Overrides the size from which trees are built.
    #[cfg(any(test, feature = "internals"))]
    pub(crate) fn with_trees_from(self, tree_from: usize) -> Self {
        Self { tree_from, ..self }
    }

    /// Whether the blocks of `sample` are large enough for trees.
    pub(super) fn pays(&self, sample: &Sample<'_>, q: usize) -> bool {
        sample.cloud.dim() <= KdTree::MAX_DIM && sample.cloud.len() / q >= self.tree_from
    }

    /// Catches up with the arrivals and expiries that led to `sample`, and gives its segments in
    /// order. Only one Q is kept, so that memory stays near that of the window.
    pub(super) fn advance(&mut self, sample: &Sample<'_>, q: usize) -> &[Segment] {
        let pieces = self.pieces(sample.arrivals(), (self.tree_from * q) as u64);
        self.segments
            .retain(|segment| segment.q == q && pieces.contains(&segment.arrivals));
        for piece in pieces {
            if !self
                .segments
                .iter()
                .any(|segment| segment.arrivals == piece)
            {
                self.segments.extend(Segment::build(sample, q, piece));
            }
        }
        self.segments.sort_by_key(|segment| segment.arrivals.start);
        &self.segments
    }

    /// The parts of `window` that get trees, each of at least `least` arrivals.
    fn pieces(&self, window: Range<u64>, least: u64) -> Vec<Range<u64>> {
        // About four segments balance rebuilding the ends against searching each. Up to some 30,000
        // points a block, one new tree is faster still.
        let span = ((window.end - window.start) / 5).next_power_of_two();
        let span = if self.sliding && span / 8 >= least {
            span
        } else {
            u64::MAX
        };
        let pieces = (window.start / span..=window.end / span)
            .map(|i| (i * span).max(window.start)..(i + 1).saturating_mul(span).min(window.end));
        pieces
            .filter(|piece| piece.end - piece.start >= least)
            .collect()
    }
}
