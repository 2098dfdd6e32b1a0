//! The k-PDTM (Brécheteau and Levrard): the DTM approximated by a few weighted centres.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::geometry::{Cloud, order, squared_distance, with_nearest};

/// A bound on the time taken by an iteration that does not converge.
const MAX_ITERATIONS: usize = 50;

pub(crate) struct Kpdtm {
    /// For each centre, the mean of its nearest points...
    pub(crate) means: Cloud,
    /// ...and their root mean square distance to that mean.
    pub(crate) weights: Vec<f64>,
}

/// The mean of some points, which is exact when they are all equal.
fn mean_of(cloud: &Cloud, places: &[usize]) -> Vec<f64> {
    let offset = |axis: usize, first: f64| {
        places
            .iter()
            .map(|&place| cloud.point(place)[axis] - first)
            .sum::<f64>()
            / places.len() as f64
    };
    cloud
        .point(places[0])
        .iter()
        .enumerate()
        .map(|(axis, &first)| first + offset(axis, first))
        .collect()
}

impl Kpdtm {
    /// Lloyd's algorithm from random points, setting the costliest share `trim` aside at each step.
    pub(super) fn fit(cloud: &Cloud, k: usize, centres: usize, trim: f64, seed: u64) -> Self {
        let starts = rand::seq::index::sample(
            &mut ChaCha8Rng::seed_from_u64(seed),
            cloud.len(),
            centres.min(cloud.len()),
        );
        let mut centres = cloud.select(starts);
        for _ in 0..MAX_ITERATIONS {
            let costs = Self::around(cloud, &centres, k).cheapest(cloud);
            let [dearest] = order::quantiles(
                &costs.iter().map(|(cost, _)| *cost).collect::<Vec<_>>(),
                [1.0 - trim],
            );
            let mut members = vec![Vec::new(); centres.len()];
            for (place, &(_, centre)) in costs
                .iter()
                .enumerate()
                .filter(|(_, (cost, _))| *cost <= dearest)
            {
                members[centre].push(place);
            }
            // A centre with no points stands for nothing, or only for what was trimmed.
            let moved = members
                .iter()
                .filter(|places| !places.is_empty())
                .flat_map(|places| mean_of(cloud, places));
            let moved = Cloud::from_checked(cloud.dim(), moved.collect());
            if std::mem::replace(&mut centres, moved) == centres {
                break;
            }
        }
        Self::around(cloud, &centres, k)
    }

    fn around(cloud: &Cloud, centres: &Cloud, k: usize) -> Self {
        let summaries = with_nearest(cloud, centres, k, |nearest| {
            let mut places: Vec<usize> = nearest.iter().map(|&(_, place)| place).collect();
            places.sort_unstable();
            let mean = mean_of(cloud, &places);
            let variance: f64 = places
                .iter()
                .map(|&place| squared_distance(cloud.point(place), &mean) / places.len() as f64)
                .sum();
            (mean, variance.sqrt())
        });
        let (means, weights): (Vec<Vec<f64>>, Vec<f64>) = summaries.into_iter().unzip();
        Self {
            means: Cloud::from_checked(cloud.dim(), means.concat()),
            weights,
        }
    }

    /// Each query's least ‖x − mean‖² + weight², and the centre that gives it. That is a plain
    /// nearest neighbour once the weight is one more coordinate.
    fn cheapest(&self, queries: &Cloud) -> Vec<(f64, usize)> {
        let lift = |cloud: &Cloud, height: &dyn Fn(usize) -> f64| {
            let points = cloud
                .points()
                .enumerate()
                .flat_map(|(place, point)| point.iter().copied().chain([height(place)]));
            Cloud::from_checked(cloud.dim() + 1, points.collect())
        };
        with_nearest(
            &lift(&self.means, &|centre| self.weights[centre]),
            &lift(queries, &|_| 0.0),
            1,
            |nearest| nearest[0],
        )
    }

    pub(super) fn at(&self, queries: &Cloud) -> Vec<f64> {
        self.cheapest(queries)
            .into_iter()
            .map(|(cost, _)| cost.sqrt())
            .collect()
    }
}
