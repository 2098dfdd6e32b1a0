//! A cloud cut into small boxes, so that a search can start with those that are near and stop early.

use std::ops::Range;

use super::{Cloud, order};

pub(crate) struct Cells {
    /// The points, cell after cell, and the place that each had.
    pub(crate) points: Cloud,
    pub(crate) places: Vec<u32>,
    size: usize,
    /// The least and the greatest coordinate on each axis of each cell.
    boxes: Vec<[f64; 2]>,
}

fn extent(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::MAX, f64::MIN], |[low, high], x| {
        [low.min(x), high.max(x)]
    })
}

/// Halves the points along their widest axis, as a k-d tree does, until each part is one cell.
fn arrange(cloud: &Cloud, keyed: &mut [(f64, u32)], size: usize) {
    if keyed.len() <= size {
        return;
    }
    let width = |&axis: &usize| {
        let [low, high] =
            extent(order::spread(keyed.len(), 32).map(|i| cloud.point(keyed[i].1 as usize)[axis]));
        (high - low).to_bits()
    };
    let (axis, middle) = (
        (0..cloud.dim()).max_by_key(width).unwrap_or(0),
        keyed.len().div_ceil(size) / 2 * size,
    );
    keyed
        .iter_mut()
        .for_each(|(key, place)| *key = cloud.point(*place as usize)[axis]);
    keyed.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0));
    let (before, after) = keyed.split_at_mut(middle);
    rayon::join(
        || arrange(cloud, before, size),
        || arrange(cloud, after, size),
    );
}

impl Cells {
    /// Every cell but the last has `size` points.
    pub(crate) fn new(cloud: &Cloud, size: usize) -> Self {
        let mut keyed: Vec<(f64, u32)> =
            (0..cloud.len() as u32).map(|place| (0.0, place)).collect();
        arrange(cloud, &mut keyed, size);
        let (points, dim) = (
            cloud.select(keyed.iter().map(|(_, place)| *place as usize)),
            cloud.dim(),
        );
        let cells = points.coordinates().chunks(size * dim);
        let boxes = cells
            .flat_map(|cell| {
                (0..dim).map(move |axis| extent(cell[axis..].iter().copied().step_by(dim)))
            })
            .collect();
        Self {
            points,
            places: keyed.into_iter().map(|(_, place)| place).collect(),
            size,
            boxes,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.places.len().div_ceil(self.size)
    }

    pub(crate) fn range(&self, cell: usize) -> Range<usize> {
        cell * self.size..self.places.len().min((cell + 1) * self.size)
    }

    pub(crate) fn sides(&self, cell: usize) -> &[[f64; 2]] {
        &self.boxes[cell * self.points.dim()..][..self.points.dim()]
    }

    /// The cells, nearest first to one of `other`, each with a squared distance that no pair of their points is below.
    /// Rounding keeps order, so that holds for computed distances too.
    pub(crate) fn by_distance(
        &self,
        other: &Self,
        cell: usize,
    ) -> impl Iterator<Item = (f64, usize)> {
        let dim = self.points.dim();
        let gap = |sides: &[[f64; 2]]| {
            let apart = sides
                .iter()
                .zip(other.sides(cell))
                .map(|(a, b)| (a[0] - b[1]).max(b[0] - a[1]).max(0.0));
            apart.fold(0.0, |sum, length| sum + length * length)
        };
        let mut cells: Vec<(f64, usize)> = self.boxes.chunks(dim).map(gap).zip(0..).collect();
        // Most searches end within the first few, so the others are sorted only when they are reached.
        let few = cells.len().div_ceil(16);
        cells.select_nth_unstable_by_key(few - 1, |(gap, _)| gap.to_bits());
        let rest = cells.split_off(few);
        [cells, rest].into_iter().flat_map(|mut part| {
            part.sort_unstable_by_key(|(gap, _)| gap.to_bits());
            part
        })
    }
}
