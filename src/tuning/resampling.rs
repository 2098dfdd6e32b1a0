//! The paper's heuristic: the Q from which dealing the blocks anew hardly moves the diagram.

use serde::{Deserialize, Serialize};

use crate::persistence::Diagram;

/// How much the diagram at one Q depends on the deal.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trial {
    /// The number of blocks.
    pub q: usize,
    /// The mean bottleneck distance between the diagrams of two deals.
    pub distance: f64,
}

impl Trial {
    pub(crate) fn new(q: usize, diagrams: &[Diagram]) -> Self {
        let pairs = diagrams
            .iter()
            .enumerate()
            .flat_map(|(i, a)| diagrams[..i].iter().map(move |b| (a, b)));
        let total: f64 = pairs.map(|(a, b)| a.bottleneck(b).max()).sum();
        Self {
            q,
            distance: total / crate::geometry::triangle(diagrams.len()) as f64,
        }
    }
}

/// The paper takes the least distance, but that is 0 at Q = 1 and Q = n, where there is only one
/// deal. Between them it peaks where outliers reach half of the blocks. So this is the first Q after
/// which it stays closer to its later low than to that peak.
pub(crate) fn settle(trials: &[Trial]) -> usize {
    let Some(peak) =
        (0..trials.len()).max_by(|&a, &b| trials[a].distance.total_cmp(&trials[b].distance))
    else {
        return 1;
    };
    let low = trials[peak..]
        .iter()
        .map(|trial| trial.distance)
        .fold(f64::MAX, f64::min);
    let unsettled = trials
        .iter()
        .rposition(|trial| trial.distance > low.midpoint(trials[peak].distance));
    trials[unsettled.map_or(0, |last| last + 1).min(trials.len() - 1)].q
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settles_after_the_last_high_distance() {
        let distances = [0.01, 0.3, 0.05, 0.25, 0.04, 0.03, 0.05];
        let trials: Vec<Trial> = distances
            .into_iter()
            .zip(10..)
            .map(|(distance, q)| Trial { q, distance })
            .collect();
        assert_eq!((settle(&trials), settle(&[])), (14, 1));
    }
}
