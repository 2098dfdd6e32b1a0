//! Tells a cloud's signal from its garbage, by how each point is linked to its neighbours. This is a heuristic.

use rayon::prelude::*;

use crate::geometry::{Cloud, LANES, Neighbour, Tile, order, simd::vectorised, with_nearest};
use crate::persistence::Components;

/// Points are linked within twice the distance to the third neighbour that four in five of them stay under. Fewer
/// neighbours vary too much, and a higher share could be set by the garbage itself.
const LINK_NEIGHBOUR: usize = 3;
const LINKED_SHARE: f64 = 0.8;
/// Along a thin curve, chance leaves far wider gaps than that. So links also reach this neighbour, which on a surface is no farther.
const CURVE_NEIGHBOUR: usize = 16;
/// Within the signal, most of a point's nearest neighbours have it among their own. Those of a stray point nearby have
/// closer ones. So a point must be a neighbour of this many of its neighbours, which is a little under half.
const NEIGHBOURS: usize = 12;
const MIN_MUTUAL: usize = 5;
/// The spacing is the median distance to this neighbour.
const SPACING_NEIGHBOUR: usize = 7;
/// The tails of noise lie within this many links of the signal, and weigh at most this many times the median.
const MAX_LINKS: f64 = 1.5;
const MAX_WEIGHT: f64 = 2.0;
/// More lone points than this beyond those limits show that garbage is scattered everywhere.
const MAX_STRAYS: usize = 2;

/// For each point, the group of points that links of at most `radius` join it to.
fn groups(cloud: &Cloud, radius: f64) -> Vec<usize> {
    let (tiles, births) = (Tile::cover(cloud), vec![0.0; cloud.len()]);
    let mut components = Components::new(&births);
    for (place, point) in cloud.points().enumerate() {
        vectorised(
            #[inline(always)]
            || {
                for (tile, first) in tiles.iter().zip((0..place).step_by(LANES)) {
                    let squared = tile.squared_distances(point).0;
                    if squared
                        .iter()
                        .fold(false, |any, squared| any | (*squared <= radius * radius))
                    {
                        for (_, other) in squared
                            .iter()
                            .zip(first..place)
                            .filter(|(squared, _)| **squared <= radius * radius)
                        {
                            components.join(place, other, 0.0);
                        }
                    }
                }
            },
        );
    }
    (0..cloud.len())
        .map(|place| components.root(place))
        .collect()
}

/// What the links say about each point of a cloud.
pub(super) struct Links<'a> {
    cloud: &'a Cloud,
    /// The most outliers.
    budget: usize,
    radius: f64,
    /// The points in each one's group.
    sizes: Vec<usize>,
    is_mutual: Vec<bool>,
    /// The size of the gaps that chance leaves between the points.
    pub(super) spacing: f64,
}

impl<'a> Links<'a> {
    pub(super) fn new(cloud: &'a Cloud, budget: usize) -> Self {
        // Repeated points would make every distance zero.
        let mut distinct: Vec<&[f64]> = cloud.points().collect();
        distinct.par_sort_unstable_by(|a, b| a.partial_cmp(b).expect("finite coordinates"));
        distinct.dedup();
        let distinct = Cloud::from_checked(cloud.dim(), distinct.concat());
        // Each point is the first of its own list.
        let sorted = |found: &[Neighbour]| {
            let mut found = found.to_vec();
            found.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            found
        };
        let nearest = with_nearest(&distinct, cloud, CURVE_NEIGHBOUR + 1, sorted);
        let last = NEIGHBOURS.min(distinct.len() - 1);
        let mut reach = vec![0.0; distinct.len()];
        for found in &nearest {
            reach[found[0].1] = found[last].0;
        }
        let is_mutual = |found: &Vec<Neighbour>| {
            let mutual = found[1..=last]
                .iter()
                .filter(|&&(squared, other)| squared <= reach[other]);
            mutual.count() * NEIGHBOURS >= MIN_MUTUAL * last
        };
        let quantile = |rank: usize, share: f64| {
            let distances = nearest
                .iter()
                .map(|found| found[rank.min(found.len() - 1)].0.sqrt());
            order::quantiles(&distances.collect::<Vec<_>>(), [share])[0]
        };
        let radius = (2.0 * quantile(LINK_NEIGHBOUR, LINKED_SHARE))
            .max(quantile(CURVE_NEIGHBOUR.min(budget), LINKED_SHARE));
        let (groups, mut sizes) = (groups(cloud, radius), vec![0; cloud.len()]);
        groups.iter().for_each(|&group| sizes[group] += 1);
        Self {
            cloud,
            budget,
            radius,
            sizes: groups.iter().map(|&group| sizes[group]).collect(),
            is_mutual: nearest.iter().map(is_mutual).collect(),
            spacing: quantile(SPACING_NEIGHBOUR, 0.5),
        }
    }

    fn select(&self, keep: impl Fn(usize) -> bool) -> Cloud {
        self.cloud
            .select((0..self.cloud.len()).filter(|&place| keep(place)))
    }

    /// The points that lie well within a group of more points than the budget.
    pub(super) fn core(&self) -> Cloud {
        self.select(|place| self.sizes[place] > self.budget && self.is_mutual[place])
    }

    /// The large groups with the tails of their noise. Among scattered garbage those cannot be told, and this is the core.
    pub(super) fn signal(&self, weights: &[f64]) -> Cloud {
        let large = self.select(|place| self.sizes[place] > self.budget);
        if large.len() == 0 {
            return large;
        }
        let gaps = with_nearest(&large, self.cloud, 1, |found| found[0].0.sqrt());
        let heavy = MAX_WEIGHT * order::median(weights);
        let is_lone = |place: usize| self.sizes[place] <= LINK_NEIGHBOUR.min(self.budget);
        let is_stray =
            |place: usize| gaps[place] > MAX_LINKS * self.radius || weights[place] > heavy;
        let strays = (0..gaps.len()).filter(|&place| is_lone(place) && is_stray(place));
        if strays.count() > MAX_STRAYS {
            self.core()
        } else {
            self.select(|place| {
                self.sizes[place] > self.budget || (is_lone(place) && !is_stray(place))
            })
        }
    }
}
