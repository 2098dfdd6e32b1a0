//! Landmarks: a few points whose diagram is provably close to that of all.
//!
//! The slack of a point y against a landmark x is a delay after which the ball of x contains that
//! of y for good: w(x) + d − w(y) for p = 1, and at most d + max(0, w(x) − w(y)) for any p. Sending
//! each point to its best landmark interleaves the two filtrations, so the largest slack bounds the
//! bottleneck distance between their diagrams.

use super::Power;
use crate::geometry::{Cloud, LANES, Lanes, Tile, simd::vectorised};

pub(crate) struct Selection {
    pub(crate) places: Vec<usize>,
    /// The largest slack that remains.
    pub(crate) bound: f64,
}

/// Starts from the lightest point, and keeps adding the one with the largest slack.
pub(crate) fn select(cloud: &Cloud, weights: &[f64], power: Power, count: usize) -> Selection {
    let lightest = (0..cloud.len()).min_by(|&a, &b| weights[a].total_cmp(&weights[b]));
    let slacks = vec![f64::INFINITY; cloud.len()];
    extend(cloud, weights, power, &slacks, lightest.unwrap_or(0), count)
}

/// Adds `next` and further points, `count` at most, to landmarks that leave `slacks`.
pub(crate) fn extend(
    cloud: &Cloud,
    weights: &[f64],
    power: Power,
    slacks: &[f64],
    mut next: usize,
    count: usize,
) -> Selection {
    let tiles = Tile::cover(cloud);
    let (lane_weights, mut slacks) = (Lanes::cover(weights), Lanes::cover(slacks));
    let least_gain = if power.get() == 1.0 {
        f64::NEG_INFINITY
    } else {
        0.0
    };
    let mut selection = Selection {
        places: Vec::new(),
        bound: f64::INFINITY,
    };
    while selection.places.len() < count && selection.bound > 0.0 {
        selection.places.push(next);
        let (point, weight) = (cloud.point(next), weights[next]);
        let mut largest = [0.0; LANES];
        let mut tile_of = [0; LANES];
        vectorised(
            #[inline(always)]
            || {
                for (index, ((tile, others), slacks)) in
                    tiles.iter().zip(&lane_weights).zip(&mut slacks).enumerate()
                {
                    let mut new = tile.squared_distances(point);
                    for (slack, other) in new.0.iter_mut().zip(&others.0) {
                        *slack = slack.sqrt() + (weight - other).max(least_gain);
                    }
                    slacks.lower_to(&new);
                    for lane in 0..LANES {
                        let larger = slacks.0[lane] > largest[lane];
                        largest[lane] = if larger {
                            slacks.0[lane]
                        } else {
                            largest[lane]
                        };
                        tile_of[lane] = if larger { index } else { tile_of[lane] };
                    }
                }
            },
        );
        let lane = (0..LANES)
            .max_by(|&a, &b| largest[a].total_cmp(&largest[b]))
            .unwrap_or(0);
        (next, selection.bound) = (tile_of[lane] * LANES + lane, largest[lane]);
    }
    selection
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::persistence::rips::Vertices;
    use crate::testing::{random_cloud, random_power, random_weights, seeded};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn the_error_never_exceeds_the_bound(
            cloud in random_cloud(2..150), seed: u64, power in random_power(), count in 1..60usize,
        ) {
            let weights = random_weights(&cloud, seed);
            let exact = Vertices::new(&cloud, &weights).diagram(&weights, power);
            let Selection { places, bound } = select(&cloud, &weights, power, count);
            prop_assert!(places.len() <= count);
            let weights: Vec<f64> = places.iter().map(|&place| weights[place]).collect();
            let approximate = Vertices::new(&cloud.select(places), &weights).diagram(&weights, power);
            let rounding = 1e-12 * cloud.coordinates().iter().fold(1.0, |most, x| x.abs().max(most));
            prop_assert!(exact.is_within(&approximate, bound + rounding));
        }
    }
}
