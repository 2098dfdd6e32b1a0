//! All pairwise distances of a cloud.

use std::cell::Cell;

use rayon::prelude::*;

use super::{Cloud, LANES, Tile, simd::vectorised};

/// Below this many points, handing rows to another thread costs more than it saves.
pub(crate) const PARALLEL_FROM: usize = 700;
/// The largest buffer that a thread keeps for its next matrix: 3,000 points.
const KEEP_VALUES: usize = triangle(3000);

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

/// The lower triangle of a distance matrix: row `u` holds the distances to points `0..u`.
pub(crate) struct DistanceMatrix {
    n: usize,
    values: Vec<f64>,
}

impl DistanceMatrix {
    pub(crate) fn new(cloud: &Cloud) -> Self {
        let n = cloud.len();
        let mut values = SPARE.take();
        if values.len() < triangle(n) {
            values = vec![0.0; triangle(n)];
        }
        let tiles = Tile::cover(cloud);
        split_rows(
            &mut values,
            n,
            |u| u,
            |u, row| {
                vectorised(
                    #[inline(always)]
                    || fill_row(&tiles, cloud.point(u), row),
                );
                true
            },
        );
        Self { n, values }
    }

    pub(crate) fn len(&self) -> usize {
        self.n
    }

    #[inline(always)]
    pub(crate) fn row(&self, u: usize) -> &[f64] {
        &self.values[triangle(u)..][..u]
    }
}

#[inline(always)]
fn fill_row(tiles: &[Tile], point: &[f64], row: &mut [f64]) {
    let (whole, rest) = row.as_chunks_mut::<LANES>();
    for (tile, out) in tiles.iter().zip(whole.iter_mut()) {
        for (out, squared) in out.iter_mut().zip(&tile.squared_distances(point).0) {
            *out = squared.sqrt();
        }
    }
    for (out, squared) in rest
        .iter_mut()
        .zip(&tiles[whole.len()].squared_distances(point).0)
    {
        *out = squared.sqrt();
    }
}

impl Drop for DistanceMatrix {
    fn drop(&mut self) {
        if self.values.len() <= KEEP_VALUES {
            SPARE.set(std::mem::take(&mut self.values));
        }
    }
}
