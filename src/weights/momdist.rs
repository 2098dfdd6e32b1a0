//! MoMDist: the median, over Q blocks, of the distance to the block's nearest point.
//!
//! Vishwanath, Sriperumbudur, Fukumizu and Kuriki, arXiv 2206.01795. With Q > 2m, no m points can
//! reach the median, wherever they are.

use std::ops::Range;

use rayon::prelude::*;

use super::{BlockIndex, blocks, index::Segment};
use crate::geometry::{Cloud, LANES, Lanes, Tile, order, simd::vectorised};

/// Below this many distances, one thread is faster than two.
const PARALLEL_FROM: usize = 400_000;
/// Up to this Q, sorting all lanes at once beats selecting in each.
const NETWORK_UP_TO: usize = 400;

/// Consecutive arrivals of a stream, or a whole cloud.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub(crate) cloud: &'a Cloud,
    /// The number of arrivals before the first point.
    pub(crate) first: u64,
    pub(crate) seed: u64,
}

/// One way to split points into blocks.
struct Split {
    q: usize,
    blocks: Vec<u32>,
}

impl Sample<'_> {
    pub(super) fn arrivals(&self) -> Range<u64> {
        self.first..self.first + self.cloud.len() as u64
    }

    pub(super) fn places(&self, arrivals: &Range<u64>) -> Range<usize> {
        (arrivals.start - self.first) as usize..(arrivals.end - self.first) as usize
    }

    fn split(&self, q: usize) -> Split {
        Split {
            q,
            blocks: blocks::assign(self.seed, q, self.arrivals()),
        }
    }

    /// MoMDist at each query, for each Q of `qs`. Those whose blocks are too small for trees share
    /// one pass, in which each distance is computed once.
    pub(crate) fn momdist(
        &self,
        queries: &Cloud,
        qs: &[usize],
        index: &mut BlockIndex,
    ) -> Vec<Vec<f64>> {
        let flat: Vec<Split> = qs
            .iter()
            .filter(|&&q| !index.pays(self, q))
            .map(|&q| self.split(q))
            .collect();
        let mut scanned = self.weigh(queries, &flat, &[]).into_iter();
        let weigh = |&q: &usize| match index.pays(self, q) {
            true => self
                .weigh(queries, &[self.split(q)], index.advance(self, q))
                .pop(),
            false => scanned.next(),
        };
        qs.iter().filter_map(weigh).collect()
    }

    /// The median over only `count` of the Q blocks, which estimates MoMDist in that share of the time.
    pub(crate) fn estimate(&self, queries: &Cloud, q: usize, count: usize) -> Vec<f64> {
        let all = self.split(q).blocks.into_iter().enumerate();
        let (places, blocks): (Vec<usize>, Vec<u32>) =
            all.filter(|&(_, block)| (block as usize) < count).unzip();
        Sample {
            cloud: &self.cloud.select(places),
            ..*self
        }
        .weigh(queries, &[Split { q: count, blocks }], &[])
        .remove(0)
    }

    /// Searches `segments`, which belong to the only split, and scans the points outside them.
    fn weigh(&self, queries: &Cloud, splits: &[Split], segments: &[Segment]) -> Vec<Vec<f64>> {
        if splits.is_empty() {
            return Vec::new();
        }
        // For each split, room for each block's least squared distances.
        let tables = || {
            splits
                .iter()
                .map(|split| vec![Lanes::INFINITE; split.q])
                .collect::<Vec<_>>()
        };
        let weigh_tile = |tables: &mut Vec<Vec<Lanes>>, queries: &[f64]| {
            let (tile, mut done) = (Tile::new(self.cloud.dim(), queries), 0);
            tables
                .iter_mut()
                .for_each(|table| table.fill(Lanes::INFINITE));
            for segment in segments {
                let places = self.places(&segment.arrivals);
                self.scan(&tile, done..places.start, splits, tables);
                segment.search(queries, &mut tables[0]);
                done = places.end;
            }
            self.scan(&tile, done..self.cloud.len(), splits, tables);
            tables
                .iter_mut()
                .map(|table| median_distances(table))
                .collect::<Vec<Lanes>>()
        };
        let step = LANES * queries.dim();
        let tiles: Vec<Vec<Lanes>> = if queries.len() * self.cloud.len() < PARALLEL_FROM {
            let tables = &mut tables();
            queries
                .coordinates()
                .chunks(step)
                .map(|queries| weigh_tile(tables, queries))
                .collect()
        } else {
            queries
                .coordinates()
                .par_chunks(step)
                .map_init(tables, weigh_tile)
                .collect()
        };
        let collect = |split: usize| {
            tiles
                .iter()
                .flat_map(|tile| tile[split].0)
                .take(queries.len())
                .collect()
        };
        (0..splits.len()).map(collect).collect()
    }

    fn scan(&self, tile: &Tile, places: Range<usize>, splits: &[Split], tables: &mut [Vec<Lanes>]) {
        vectorised(
            #[inline(always)]
            || {
                for place in places {
                    let squared = tile.squared_distances(self.cloud.point(place));
                    for (split, table) in splits.iter().zip(&mut *tables) {
                        table[split.blocks[place] as usize].lower_to(&squared);
                    }
                }
            },
        );
    }
}

/// Each lane's median distance, given squared ones. A block is empty, and left out, only when the
/// window holds no whole run of Q arrivals.
fn median_distances(table: &mut [Lanes]) -> Lanes {
    if table.len() <= NETWORK_UP_TO {
        vectorised(
            #[inline(always)]
            || Lanes::sort(table),
        );
        let filled = table.partition_point(|block| block.0[0].is_finite()).max(1);
        let (lower, upper) = (table[(filled - 1) / 2].0, table[filled / 2].0);
        return Lanes(std::array::from_fn(|lane| {
            lower[lane].sqrt().midpoint(upper[lane].sqrt())
        }));
    }
    let mut column = Vec::with_capacity(table.len());
    Lanes(std::array::from_fn(|lane| {
        column.clear();
        column.extend(
            table
                .iter()
                .map(|block| block.0[lane])
                .filter(|squared| squared.is_finite()),
        );
        if column.is_empty() {
            // A spare lane, which no tree was asked about.
            return 0.0;
        }
        let (lower, upper) = order::middle(&mut column);
        lower.sqrt().midpoint(upper.sqrt())
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::distance;
    use crate::testing::{random_cloud, rng, seeded};
    use proptest::prelude::*;
    use rand::RngExt;

    fn brute_force(sample: &Sample<'_>, queries: &Cloud, q: usize) -> Vec<f64> {
        let blocks = blocks::assign(sample.seed, q, sample.arrivals());
        let weight = |query| {
            let mut nearest = vec![f64::INFINITY; q];
            for (point, &block) in sample.cloud.points().zip(&blocks) {
                nearest[block as usize] = nearest[block as usize].min(distance(point, query));
            }
            nearest.retain(|distance| distance.is_finite());
            nearest.sort_by(f64::total_cmp);
            (nearest[(nearest.len() - 1) / 2] + nearest[nearest.len() / 2]) / 2.0
        };
        queries.points().map(weight).collect()
    }

    proptest! {
        #![proptest_config(seeded(150))]

        #[test]
        fn the_index_equals_brute_force_as_points_arrive_and_expire(
            stream in random_cloud(50..1200), window in 1..600usize, seed: u64,
            qs in prop::collection::btree_set(prop_oneof![1..12usize, 1..700usize], 1..4),
            tree_from in prop::sample::select(vec![1, 2, 9, 40, usize::MAX]),
        ) {
            let qs: Vec<usize> = qs.into_iter().collect();
            let mut index = BlockIndex::sliding().with_trees_from(tree_from);
            let queries = stream.select((0..stream.len()).step_by(29));
            let (mut end, steps) = (1, &mut rng(seed));
            while end <= stream.len() {
                let first = end.saturating_sub(window);
                let sample = Sample { cloud: &stream.select(first..end), first: first as u64, seed };
                let expected: Vec<_> = qs.iter().map(|&q| brute_force(&sample, &queries, q)).collect();
                prop_assert_eq!(sample.momdist(&queries, &qs, &mut index), expected);
                end += steps.random_range(1..150);
            }
        }
    }

    #[test]
    fn stuck_and_quantised_channels_equal_brute_force_for_a_million_samples() {
        let noise = &mut rng(1);
        let stream =
            (0..1_000_000u32).map(|i| [7.0, f64::from(noise.random_range(0..4) + i / 50_000)]);
        let stream = Cloud::from_points(stream).unwrap();
        let mut index = BlockIndex::sliding();
        for first in (0..850_000).step_by(56_789) {
            let cloud = &stream.select(first..first + 150_000);
            let sample = Sample {
                cloud,
                first: first as u64,
                seed: 0,
            };
            let queries = stream.select((0..40).map(|i| 25_000 * i));
            assert_eq!(
                sample.momdist(&queries, &[3], &mut index),
                [brute_force(&sample, &queries, 3)]
            );
            assert!(
                (3..=6).contains(&index.advance(&sample, 3).len()),
                "trees are used, and old ones dropped"
            );
        }
    }

    #[test]
    fn some_of_the_blocks_estimate_all() {
        let noise = &mut rng(1);
        let cloud =
            &Cloud::from_points((0..40_000).map(|_| [noise.random::<f64>(), noise.random()]))
                .unwrap();
        let (sample, queries) = (
            Sample {
                cloud,
                first: 7,
                seed: 0,
            },
            cloud.select(0..50),
        );
        let exact = sample
            .momdist(
                &queries,
                &[4001],
                &mut BlockIndex::fixed().with_trees_from(2),
            )
            .remove(0);
        assert_eq!(sample.estimate(&queries, 4001, 4001), exact);
        assert!(
            sample
                .estimate(&queries, 4001, 255)
                .iter()
                .zip(exact)
                .all(|(guess, exact)| (guess / exact - 1.0).abs() < 0.2)
        );
    }

    #[test]
    fn fewer_than_half_of_the_blocks_cannot_pull_the_median() {
        let points = (0..200).map(|i| if i % 20 == 0 { [100.0] } else { [0.0] });
        let sample = Sample {
            cloud: &Cloud::from_points(points).unwrap(),
            first: 0,
            seed: 3,
        };
        let at_outliers = Cloud::from_points([[100.0]]).unwrap();
        assert_eq!(
            sample.momdist(&at_outliers, &[1, 21], &mut BlockIndex::fixed()),
            [[0.0], [100.0]]
        );
    }
}
