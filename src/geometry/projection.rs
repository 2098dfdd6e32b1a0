//! Flattens points onto the plane in which they spread most.

use super::{Cloud, dot, order};

/// Rounds of power iteration. The plane is only drawn, so it need not have converged fully.
const ITERATIONS: usize = 24;

pub(crate) struct Projection {
    centre: Vec<f64>,
    axes: [Vec<f64>; 2],
}

impl Projection {
    /// The first two principal components of at least one point, by power iteration. Up to two
    /// dimensions are left as they are.
    pub(crate) fn fit(cloud: &Cloud) -> Self {
        let dim = cloud.dim();
        let mut axes = [0, 1].map(|which| {
            (0..dim)
                .map(|axis| f64::from(axis == which))
                .collect::<Vec<_>>()
        });
        if dim <= 2 {
            return Self {
                centre: vec![0.0; dim],
                axes,
            };
        }
        let mean =
            |axis: usize| order::mean(&cloud.points().map(|point| point[axis]).collect::<Vec<_>>());
        let centre: Vec<f64> = (0..dim).map(mean).collect();
        let centred = cloud
            .coordinates()
            .iter()
            .zip(centre.iter().cycle())
            .map(|(x, centre)| x - centre);
        let reach = centred
            .clone()
            .fold(f64::MIN_POSITIVE, |reach, x| x.abs().max(reach));
        let centred: Vec<f64> = centred.map(|x| x / reach).collect();
        for which in 0..2 {
            // A fixed start keeps the picture from flipping between one window and the next.
            let mut axis: Vec<f64> = (0..dim)
                .map(|i| ((1 + which) as f64 * (0.7 + i as f64)).cos())
                .collect();
            for _ in 0..ITERATIONS {
                let mut next = vec![0.0; dim];
                for point in centred.chunks_exact(dim) {
                    let along = dot(point, &axis);
                    next.iter_mut()
                        .zip(point)
                        .for_each(|(sum, x)| *sum += along * x);
                }
                let overlap = if which == 1 {
                    dot(&next, &axes[0])
                } else {
                    0.0
                };
                next.iter_mut()
                    .zip(&axes[0])
                    .for_each(|(x, first)| *x -= overlap * first);
                let length = dot(&next, &next).sqrt().max(1e-9);
                axis = next.iter().map(|x| x / length).collect();
            }
            axes[which] = axis;
        }
        Self { centre, axes }
    }

    pub(crate) fn apply(&self, point: &[f64]) -> [f64; 2] {
        let along = |axis: &Vec<f64>| {
            point
                .iter()
                .zip(&self.centre)
                .zip(axis)
                .map(|((x, centre), a)| (x - centre) * a)
                .sum()
        };
        self.axes.each_ref().map(along)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::distance;

    #[test]
    fn a_tilted_ellipse_keeps_its_distances() {
        let point = |i: i32| {
            let (sin, cos) = f64::from(i).sin_cos();
            [7.0, 3.0 * cos + sin, 3.0 * cos - sin, sin]
        };
        let projection = Projection::fit(&Cloud::from_points((0..200).map(point)).unwrap());
        for i in 1..200 {
            let flat = distance(&projection.apply(&point(0)), &projection.apply(&point(i)));
            assert!((flat - distance(&point(0), &point(i))).abs() < 1e-9);
        }
    }
}
