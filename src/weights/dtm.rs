//! The distance to measure (Chazal, Cohen-Steiner and Mérigot).

use crate::geometry::{Cloud, with_nearest};

/// The root mean square distance to the `k` nearest points. A point of the cloud is its own nearest.
pub(super) fn at(cloud: &Cloud, k: usize, queries: &Cloud) -> Vec<f64> {
    with_nearest(cloud, queries, k, |nearest| {
        (nearest
            .iter()
            .map(|(squared, _)| squared / nearest.len() as f64)
            .sum::<f64>())
        .sqrt()
    })
}
