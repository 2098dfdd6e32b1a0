//! The robust kernel density estimate (Kim and Scott), as a distance in the kernel's feature space.
//!
//! The kernel is exp(−d²/2σ²), so the distance has no unit and is at most √2.

use rayon::prelude::*;

use crate::geometry::{Cloud, dot, order, squared_distance, with_nearest};

/// The kernel matrix of this many points takes 200 MB.
pub(crate) const MAX_POINTS: usize = 5000;
/// A bound on the time taken by an iteration that does not converge.
const MAX_ITERATIONS: usize = 100;
/// Residuals are no smaller than this, which keeps 1/r finite.
const LEAST_RESIDUAL: f64 = 1e-6;

pub(crate) struct Rkde<'a> {
    cloud: &'a Cloud,
    bandwidth: f64,
    /// Each point's share of the estimate.
    shares: Vec<f64>,
    /// The estimate's squared norm.
    norm: f64,
}

impl<'a> Rkde<'a> {
    /// The bandwidth is the median distance to the `k`-th other point. The shares are fitted with
    /// the absolute loss first, whose residuals then place the knots of Hampel's.
    pub(super) fn fit(cloud: &'a Cloud, k: usize) -> Self {
        let reaches = with_nearest(cloud, cloud, k + 1, |nearest| {
            nearest[nearest.len() - 1].0.sqrt()
        });
        let mut estimate = Self {
            cloud,
            bandwidth: order::median(&reaches),
            shares: vec![1.0 / cloud.len() as f64; cloud.len()],
            norm: 0.0,
        };
        let kernel = estimate.for_rows(cloud, |row| row);
        let [a, b, c] = order::quantiles(&estimate.reweigh(&kernel, |_| 1.0), [0.5, 0.9, 0.95]);
        estimate.reweigh(&kernel, |r| match r {
            _ if r <= a => r,
            _ if r <= b => a,
            _ if r < c => a * (c - r) / (c - b),
            _ => 0.0,
        });
        estimate
    }

    /// Hands `read` the kernel between each query and all points.
    fn for_rows<T: Send>(&self, queries: &Cloud, read: impl Fn(Vec<f64>) -> T + Sync) -> Vec<T> {
        // With no bandwidth, as when most points repeat, only equal points see each other.
        let kernel = |squared: f64| {
            if squared == 0.0 {
                1.0
            } else {
                (-0.5 * (squared / self.bandwidth / self.bandwidth)).exp()
            }
        };
        let row = |query: &[f64]| {
            read(
                self.cloud
                    .points()
                    .map(|point| kernel(squared_distance(point, query)))
                    .collect(),
            )
        };
        queries
            .coordinates()
            .par_chunks(queries.dim())
            .map(row)
            .collect()
    }

    fn residual(&self, density: f64) -> f64 {
        (1.0 - 2.0 * density + self.norm).max(0.0).sqrt()
    }

    /// Iteratively reweighted least squares for the loss with derivative `slope`. Gives the residuals.
    fn reweigh(&mut self, kernel: &[Vec<f64>], slope: impl Fn(f64) -> f64) -> Vec<f64> {
        for iteration in 1.. {
            let densities: Vec<f64> = kernel
                .par_iter()
                .map(|row| dot(row, &self.shares))
                .collect();
            self.norm = dot(&densities, &self.shares);
            let residuals: Vec<f64> = densities
                .iter()
                .map(|&density| self.residual(density).max(LEAST_RESIDUAL))
                .collect();
            let pulls: Vec<f64> = residuals.iter().map(|&r| slope(r) / r).collect();
            let total: f64 = pulls.iter().sum();
            let change: f64 = pulls
                .iter()
                .zip(&self.shares)
                .map(|(pull, share)| (pull / total - share).abs())
                .sum();
            if total == 0.0 || change < 1e-8 || iteration == MAX_ITERATIONS {
                return residuals;
            }
            self.shares = pulls.iter().map(|pull| pull / total).collect();
        }
        unreachable!("the loop is bounded")
    }

    pub(super) fn at(&self, queries: &Cloud) -> Vec<f64> {
        self.for_rows(queries, |row| self.residual(dot(&row, &self.shares)))
    }
}
