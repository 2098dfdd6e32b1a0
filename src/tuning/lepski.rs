//! Lepski's method: the smallest Q whose diagram agrees with that of every larger one.

use serde::{Deserialize, Serialize};

/// How much the number of outliers grows from rung to rung.
pub(crate) const GROWTH: f64 = 1.5;

/// One Q that Lepski's method could choose.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rung {
    /// The number of blocks.
    pub q: usize,
    /// How far a lower rung's diagram may be from this one's.
    pub tolerance: f64,
    /// For a rung below the chosen one, the Q of a higher rung that it disagrees with.
    pub rejected_by: Option<usize>,
}

/// Q = 2m + 1 for m growing from `least` to `most` outliers by a factor of `growth`.
pub(crate) fn ladder(least: usize, most: usize, growth: f64) -> Vec<usize> {
    let top = 2 * most + 1;
    std::iter::successors(Some(2 * least + 1), |&q| {
        (q < top).then(|| rung_above(q, growth).min(top))
    })
    .collect()
}

pub(super) fn rung_above(q: usize, growth: f64) -> usize {
    let outliers = (((q / 2) as f64 * growth).ceil() as u32 as usize).max(q / 2 + 1);
    2 * outliers + 1
}

/// The chosen Q, and the ladder that shows why. `rejecting_rung` gives the place in `qs` of a higher rung
/// that the rung at the given place disagrees with.
pub(crate) fn choose(
    qs: &[usize],
    tolerance: impl Fn(usize) -> f64,
    mut rejecting_rung: impl FnMut(usize) -> Option<usize>,
) -> (usize, Vec<Rung>) {
    let objections: Vec<usize> = (0..qs.len() - 1).map_while(&mut rejecting_rung).collect();
    let rung = |(place, &q): (usize, &usize)| Rung {
        q,
        tolerance: tolerance(q),
        rejected_by: objections.get(place).map(|&higher| qs[higher]),
    };
    (
        qs[objections.len()],
        qs.iter().enumerate().map(rung).collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ladder_ends_at_the_budget() {
        assert_eq!(
            ladder(0, 50, GROWTH),
            [1, 3, 5, 7, 11, 17, 25, 37, 55, 83, 101]
        );
        assert_eq!(ladder(0, 0, GROWTH), [1]);
    }
}
