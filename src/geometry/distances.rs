//! All pairwise distances of a cloud.

use std::cell::Cell;

use rayon::prelude::*;

use super::{Cloud, LANES, Lanes, Tile, distance, simd::vectorised};

/// Below this many points, handing rows to another thread costs more than it saves.
pub(crate) const PARALLEL_FROM: usize = 700;
/// The largest buffer that a thread keeps for its next matrix: 3,000 points.
const KEEP_VALUES: usize = triangle(3000) + LANES;

thread_local!(static SPARE: Cell<Vec<f64>> = const { Cell::new(Vec::new()) });

/// The number of pairs among `n` points, and so the start of row `n` in a lower triangle.
pub(crate) const fn triangle(n: usize) -> usize {
    n * n.saturating_sub(1) / 2
}

/// Calls `work` with the index and contents of each of `n` rows packed in `storage`, on all
/// threads when there are enough. Stops early, and says so, once `work` returns false.
pub(crate) fn split_rows<T: Send>(
    mut storage: &mut [T],
    n: usize,
    length: impl Fn(usize) -> usize,
    work: impl Fn(usize, &mut [T]) -> bool + Sync,
) -> bool {
    let mut rows = (0..n).map(|u| (u, storage.split_off_mut(..length(u)).expect("rows fit")));
    if n < PARALLEL_FROM {
        return rows.all(|(u, row)| work(u, row));
    }
    let rows: Vec<_> = rows.collect();
    rows.into_par_iter()
        .with_min_len(32)
        .with_max_len(n / 16)
        .all(|(u, row)| work(u, row))
}

/// Up to this dimension a distance is computed whenever it is needed. That is faster than fetching it from a
/// matrix that does not fit in the cache, and gives the same bits. A small cloud's does fit.
const MAX_COMPUTED_DIM: usize = 12;

/// The distances between `n` points.
pub(crate) struct Distances {
    n: usize,
    source: Source,
}

enum Source {
    Points(Cloud, Vec<Tile>),
    /// A lower triangle, with [`LANES`] more values at its end. Row `u` holds the distances to the points `0..u`.
    Matrix(Vec<f64>),
}

impl Distances {
    pub(crate) fn new(cloud: Cloud) -> Self {
        let (n, dim, tiles) = (cloud.len(), cloud.dim(), Tile::cover(&cloud));
        let computed = Self {
            n,
            source: Source::Points(cloud, tiles),
        };
        if dim <= MAX_COMPUTED_DIM && (dim <= 3 || n >= PARALLEL_FROM) {
            computed
        } else {
            computed.stored()
        }
    }

    pub(crate) fn stored(&self) -> Self {
        Self::from_rows(self.n, |u, row| {
            vectorised(
                #[inline(always)]
                || {
                    for (tile, out) in row.chunks_mut(LANES).enumerate() {
                        out.copy_from_slice(&self.to_tile(u, tile).0[..out.len()]);
                    }
                },
            )
        })
    }

    /// Has `fill` write the distances from each point to those before it.
    pub(crate) fn from_rows(n: usize, fill: impl Fn(usize, &mut [f64]) + Sync) -> Self {
        let mut values = SPARE.take();
        if values.len() < triangle(n) + LANES {
            values = vec![0.0; triangle(n) + LANES];
        }
        split_rows(
            &mut values,
            n,
            |u| u,
            |u, row| {
                fill(u, row);
                true
            },
        );
        Self {
            n,
            source: Source::Matrix(values),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.n
    }

    /// The distance from `u` to an earlier point `v`.
    #[inline(always)]
    pub(crate) fn get(&self, u: usize, v: usize) -> f64 {
        match &self.source {
            // A known length spares the loop.
            Source::Points(cloud, _) if cloud.dim() == 2 => {
                distance(&cloud.point(u)[..2], &cloud.point(v)[..2])
            }
            Source::Points(cloud, _) if cloud.dim() == 3 => {
                distance(&cloud.point(u)[..3], &cloud.point(v)[..3])
            }
            Source::Points(cloud, _) if cloud.dim() == 8 => {
                distance(&cloud.point(u)[..8], &cloud.point(v)[..8])
            }
            Source::Points(cloud, _) => distance(cloud.point(u), cloud.point(v)),
            Source::Matrix(values) => values[triangle(u) + v],
        }
    }

    /// The distances from `u` to the points of a tile that starts before it. The lanes from `u` on mean nothing.
    #[inline(always)]
    pub(crate) fn to_tile(&self, u: usize, tile: usize) -> Lanes {
        match &self.source {
            Source::Points(cloud, tiles) => {
                let mut lanes = tiles[tile].squared_distances(cloud.point(u));
                lanes
                    .0
                    .iter_mut()
                    .for_each(|squared| *squared = squared.sqrt());
                lanes
            }
            Source::Matrix(values) => Lanes(
                *values[triangle(u) + tile * LANES..]
                    .first_chunk()
                    .expect("the end is padded"),
            ),
        }
    }
}

impl Drop for Distances {
    fn drop(&mut self) {
        if let Source::Matrix(values) = &mut self.source
            && values.len() <= KEEP_VALUES
        {
            SPARE.set(std::mem::take(values));
        }
    }
}
