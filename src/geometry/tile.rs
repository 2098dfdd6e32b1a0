//! The distance kernel: one point against a tile of points, one in each vector lane.

/// The points in a tile: four AVX-512 registers of them, so that four sums are under way at once.
pub(crate) const LANES: usize = 32;

/// One value for each point of a tile.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Lanes(pub(crate) [f64; LANES]);

impl Lanes {
    pub(crate) const INFINITE: Self = Self([f64::INFINITY; LANES]);

    /// Spreads one value for each point over tiles. Spare lanes hold zero.
    pub(crate) fn cover(values: &[f64]) -> Vec<Self> {
        let fill =
            |group: &[f64]| Self(std::array::from_fn(|lane| *group.get(lane).unwrap_or(&0.0)));
        values.chunks(LANES).map(fill).collect()
    }

    /// Sorts each lane, by Batcher's merge exchange, which has no branch on the data.
    #[inline(always)]
    pub(crate) fn sort(rows: &mut [Self]) {
        let top = rows.len().next_power_of_two() / 2;
        for bit in std::iter::successors(Some(top), |bit| Some(bit / 2)).take_while(|&bit| bit > 0)
        {
            let (mut merge, mut first, mut apart) = (top, 0, bit);
            loop {
                for i in (0..rows.len() - apart).filter(|i| i & bit == first) {
                    let (a, b) = (rows[i].0, rows[i + apart].0);
                    for lane in 0..LANES {
                        rows[i].0[lane] = if a[lane] < b[lane] { a[lane] } else { b[lane] };
                    }
                    for lane in 0..LANES {
                        rows[i + apart].0[lane] = if a[lane] > b[lane] { a[lane] } else { b[lane] };
                    }
                }
                if merge == bit {
                    break;
                }
                (apart, merge, first) = (merge - bit, merge / 2, bit);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn lower_to(&mut self, other: &Self) {
        for (least, &value) in self.0.iter_mut().zip(&other.0) {
            *least = if value < *least { value } else { *least };
        }
    }
}

/// Up to [`LANES`] points, stored axis by axis. Spare lanes hold the origin.
pub(crate) struct Tile {
    axes: Vec<Lanes>,
}

impl Tile {
    pub(crate) fn new(dim: usize, coordinates: &[f64]) -> Self {
        let mut axes = vec![Lanes([0.0; LANES]); dim];
        for (lane, point) in coordinates.chunks_exact(dim).enumerate() {
            for (axis, &x) in axes.iter_mut().zip(point) {
                axis.0[lane] = x;
            }
        }
        Self { axes }
    }

    pub(crate) fn cover(cloud: &super::Cloud) -> Vec<Self> {
        let groups = cloud.coordinates().chunks(LANES * cloud.dim());
        groups.map(|group| Self::new(cloud.dim(), group)).collect()
    }

    #[inline(always)]
    pub(crate) fn squared_distances(&self, point: &[f64]) -> Lanes {
        let mut sums = [0.0; LANES];
        for (axis, &y) in self.axes.iter().zip(point) {
            for (sum, &x) in sums.iter_mut().zip(&axis.0) {
                *sum += (x - y) * (x - y);
            }
        }
        Lanes(sums)
    }
}
