//! The points that get weighed: all, or of a large cloud an ε-net.
//!
//! MoMDist is 1-Lipschitz. So a point within ε of a net point has a slack of at most 2ε against it, and
//! leaving it out moves the diagram by no more than that.

use std::borrow::Cow;

use crate::geometry::{Cloud, order};
use crate::persistence::{Power, landmarks};
use crate::weights::{BlockIndex, Sample};

/// Candidates for each place in the net that goes to a far point.
const CANDIDATES: usize = 8;

pub(super) struct EpsilonNet<'a> {
    pub(super) cloud: Cow<'a, Cloud>,
    /// How many of the first points are a fair sample of all points.
    pub(super) typical: usize,
    /// No point is farther than this from the net.
    pub(super) epsilon: f64,
}

impl<'a> EpsilonNet<'a> {
    pub(super) fn all(cloud: &'a Cloud) -> Self {
        Self {
            cloud: Cow::Borrowed(cloud),
            typical: cloud.len(),
            epsilon: 0.0,
        }
    }

    /// Half of the net is a fair sample, which scattered outliers cannot use up. The other half goes
    /// to the points farthest from it.
    pub(super) fn at_most(cloud: &'a Cloud, count: usize) -> Self {
        if cloud.len() <= count {
            return Self::all(cloud);
        }
        let mut places: Vec<usize> = order::spread(cloud.len(), count.div_ceil(2)).collect();
        let (typical, room) = (places.len(), count - places.len());
        let fair = Sample {
            cloud: &cloud.select(places.iter().copied()),
            first: 0,
            seed: 0,
        };
        let gaps = fair
            .momdist(cloud, &[1], &mut BlockIndex::fixed())
            .remove(0);

        let mut farthest: Vec<usize> = (0..cloud.len()).collect();
        let by_gap = |a: &usize, b: &usize| gaps[*b].total_cmp(&gaps[*a]).then(a.cmp(b));
        let kept = (CANDIDATES * room).min(cloud.len() - 1);
        let passed_over = gaps[*farthest.select_nth_unstable_by(kept, by_gap).1];
        farthest.truncate(kept);
        farthest.sort_unstable_by(by_gap);
        let slacks: Vec<f64> = farthest.iter().map(|&place| gaps[place]).collect();
        let candidates = cloud.select(farthest.iter().copied());
        let added = landmarks::extend(
            &candidates,
            &vec![0.0; kept],
            Power::default(),
            &slacks,
            0,
            room,
        );
        places.extend(added.places.iter().map(|&candidate| farthest[candidate]));
        Self {
            cloud: Cow::Owned(cloud.select(places)),
            typical,
            epsilon: added.bound.max(passed_over),
        }
    }
}
