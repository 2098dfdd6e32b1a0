//! Random points on shapes whose topology is known.

use std::f64::consts::TAU;

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

pub(crate) fn normal(rng: &mut impl Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// A point of the unit circle, blurred by Gaussian noise.
pub(crate) fn circle(rng: &mut impl Rng, noise: f64) -> [f64; 2] {
    let (sin, cos) = rng.random_range(0.0..TAU).sin_cos();
    [cos + noise * normal(rng), sin + noise * normal(rng)]
}
