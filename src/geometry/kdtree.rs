//! A k-d tree whose dimension is known only at run time.
//!
//! kiddo's immutable tree is used because its mutable one rejects or loses points that share a
//! coordinate, which is what a stuck or quantised sensor sends.

use kiddo::{ImmutableKdTree, SquaredEuclidean};

use super::Cloud;

trait Search: Send + Sync {
    fn nearest(&self, query: &[f64]) -> usize;
}

impl<const K: usize> Search for ImmutableKdTree<f64, K> {
    fn nearest(&self, query: &[f64]) -> usize {
        self.query(&padded(query))
            .nearest_one::<SquaredEuclidean<f64>>()
            .execute()
            .item as usize
    }
}

fn padded<const K: usize>(point: &[f64]) -> [f64; K] {
    std::array::from_fn(|axis| point.get(axis).copied().unwrap_or(0.0))
}

pub(crate) struct KdTree(Box<dyn Search>);

impl KdTree {
    /// Beyond this dimension a tree visits most of its leaves, and a scan is faster.
    pub(crate) const MAX_DIM: usize = 4;

    /// `None` tells the caller to scan.
    pub(crate) fn new(cloud: &Cloud) -> Option<Self> {
        fn build<const K: usize>(cloud: &Cloud) -> Option<KdTree> {
            let points: Vec<[f64; K]> = cloud.points().map(padded).collect();
            let tree = ImmutableKdTree::<f64, K>::new_from_slice(&points).ok()?;
            Some(KdTree(Box::new(tree)))
        }
        match cloud.dim() {
            _ if cloud.len() == 0 => None,
            1..=2 => build::<2>(cloud),
            3 => build::<3>(cloud),
            Self::MAX_DIM => build::<4>(cloud),
            _ => None,
        }
    }

    /// The index of the point nearest to `query`.
    pub(crate) fn nearest(&self, query: &[f64]) -> usize {
        self.0.nearest(query)
    }
}
