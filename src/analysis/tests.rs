use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use rand::{RngExt, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::geometry::shapes::{circle, normal};
use crate::testing::{bars, rng};
use crate::{ByDimension, Diagram, Power};

const INF: f64 = f64::INFINITY;
const SQUARE: [[f64; 2]; 4] = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]];

fn run(points: impl IntoIterator<Item = [f64; 2]>, options: &Options) -> Analysis {
    analyze(&Cloud::from_points(points).unwrap(), options).unwrap()
}

fn unweighted(points: impl IntoIterator<Item = [f64; 2]>) -> Diagram {
    run(
        points,
        &Options {
            weighting: Weighting::None,
            ..Options::default()
        },
    )
    .diagram
}

fn square_diagram() -> Diagram {
    Diagram::new(
        bars(&[(0.0, INF), (0.0, 0.5), (0.0, 0.5), (0.0, 0.5)]),
        bars(&[(0.5, FRAC_1_SQRT_2)]),
    )
}

#[test]
fn a_square_doubled_or_moved_is_a_square() {
    assert_eq!(unweighted(SQUARE), square_diagram());
    assert_eq!(unweighted([SQUARE, SQUARE].concat()), square_diagram());
    assert_eq!(
        unweighted(SQUARE.map(|point| point.map(|x| x + 1e9))),
        square_diagram()
    );
}

#[test]
fn a_scaled_square_has_the_scaled_diagram() {
    for factor in [1e-9, 1e-300, 1e300] {
        let mut diagram = unweighted(SQUARE.map(|point| point.map(|x| x * factor)));
        diagram.rescale(1.0 / factor);
        assert!(
            diagram.is_within(&square_diagram(), 1e-15),
            "{factor}: {diagram:?}"
        );
    }
}

#[test]
fn one_and_two_points() {
    assert_eq!(
        unweighted([[3.0, 4.0]]),
        Diagram::new(bars(&[(0.0, INF)]), vec![])
    );
    assert_eq!(
        unweighted([[0.0, 0.0], [3.0, 4.0]]),
        Diagram::new(bars(&[(0.0, INF), (0.0, 2.5)]), vec![])
    );
}

#[test]
fn too_many_blocks_are_refused_with_both_numbers() {
    let options = Options {
        blocks: Blocks::Fixed(9),
        ..Options::default()
    };
    let error = analyze(&Cloud::from_points(SQUARE).unwrap(), &options).unwrap_err();
    assert_eq!(
        error.to_string(),
        "Q is 9, but must be from 1 to the number of points, 4"
    );
}

#[test]
fn bad_weights_are_refused() {
    let refusal = |weights: &[f64]| {
        analyze_weighted(
            &Cloud::from_points(SQUARE).unwrap(),
            weights,
            &Options::default(),
        )
        .unwrap_err()
        .to_string()
    };
    assert!(refusal(&[0.0; 3]).contains("is 3, but must be the number of points, 4"));
    assert!(refusal(&[0.0, -1.0, 0.0, 0.0]).contains("-1 at point 2"));
    assert!(refusal(&[0.0, 0.0, f64::NAN, 0.0]).contains("NaN at point 3"));
}

#[test]
fn a_huge_cloud_gets_landmarks_or_a_refusal() {
    let rng = &mut rng(0);
    let cloud = Cloud::from_points((0..40_000).map(|_| circle(rng, 0.05))).unwrap();
    let mut options = Options {
        blocks: Blocks::Fixed(101),
        ..Options::default()
    };
    let analysis = analyze(&cloud, &options).unwrap();
    assert_eq!(analysis.features, ByDimension::new(1, 1));
    assert!(analysis.approximation > 0.0 && analysis.approximation < 0.1);
    options.landmarks = Landmarks::All;
    assert!(matches!(analyze(&cloud, &options), Err(Error::TooLarge(_))));
}

#[test]
fn the_largest_floats_are_outliers_like_any_other() {
    for (p, far) in [(1.0, 1e300), (2.0, 1e300), (3.0, -1e300), (1.0, f64::MAX)] {
        let rng = &mut rng(0);
        let points = (0..300).map(|i| {
            if i == 7 {
                [far, far]
            } else {
                circle(rng, 0.05)
            }
        });
        let analysis = run(
            points,
            &Options {
                power: Power::new(p).unwrap(),
                ..Options::default()
            },
        );
        assert_eq!(analysis.features.h1, 1);
        let bars = analysis.diagram.dimensions().collect::<Vec<_>>().concat();
        assert_eq!(
            bars.iter()
                .filter(|bar| !bar.persistence().is_finite())
                .count(),
            1
        );
    }
}

/// In how many of 100 clouds of 500 points, 3% of them outliers, `count` is `expected`.
fn times_right(
    expected: usize,
    count: fn(&Analysis) -> usize,
    shape: impl Fn(&mut ChaCha8Rng) -> [f64; 2],
) -> usize {
    let is_right = |&seed: &u64| {
        let rng = &mut rng(seed);
        // Scattered outliers, or a clump of them.
        let (centre, spread) = if seed % 2 == 0 {
            (0.0, 2.0)
        } else {
            (rng.random_range(-0.6..0.6), 0.05)
        };
        let mut points: Vec<_> = (0..485).map(|_| shape(rng)).collect();
        points
            .extend((0..15).map(|_| [(); 2].map(|()| centre + rng.random_range(-spread..spread))));
        points.shuffle(rng);
        count(&run(
            points,
            &Options {
                seed,
                ..Options::default()
            },
        )) == expected
    };
    let right = (0..100).filter(is_right).count();
    println!("{expected} expected: right {right} times of 100");
    right
}

#[test]
fn loops_are_counted_right_despite_outliers() {
    let count = |analysis: &Analysis| analysis.features.h1;
    assert!(times_right(1, count, |rng| circle(rng, 0.1)) >= 95);
    assert!(times_right(0, count, |rng| [normal(rng), normal(rng)]) >= 95);
    let touching_circles = |rng: &mut ChaCha8Rng| {
        let [x, y] = circle(rng, 0.05);
        [x + if rng.random() { 1.0 } else { -1.0 }, y]
    };
    assert!(times_right(2, count, touching_circles) >= 95);
    let crossing_curve = |rng: &mut ChaCha8Rng| {
        let angle = rng.random_range(0.0..TAU);
        [
            2.0 * angle.sin() + 0.05 * normal(rng),
            (2.0 * angle).sin() + 0.05 * normal(rng),
        ]
    };
    assert!(times_right(2, count, crossing_curve) >= 95);
}

#[test]
fn clusters_are_counted_right_despite_outliers() {
    let count = |analysis: &Analysis| analysis.features.h0;
    assert!(times_right(1, count, |rng| circle(rng, 0.03)) >= 95);
    assert!(times_right(1, count, |rng| [normal(rng), normal(rng)]) >= 95);
    let three_blobs = |rng: &mut ChaCha8Rng| {
        [
            0.15 * normal(rng) + 1.5 * f64::from(rng.random_range(-1..2)),
            0.15 * normal(rng),
        ]
    };
    assert!(times_right(3, count, three_blobs) >= 95);
}

#[test]
fn tuning_raises_q_above_a_clump_of_outliers_and_shows_why() {
    let rng = &mut rng(4);
    let clean: Vec<_> = (0..800).map(|_| circle(rng, 0.03)).collect();
    let mut spoilt = clean.clone();
    spoilt.extend((0..30).map(|_| [0.03 * normal(rng), 0.03 * normal(rng)]));
    spoilt.shuffle(rng);
    let (clean, spoilt) = (
        run(clean, &Options::default()),
        run(spoilt, &Options::default()),
    );
    assert!(clean.q < spoilt.q, "{} and {}", clean.q, spoilt.q);
    assert!(
        spoilt.diagram.h1[0].death() > 0.85,
        "the clump would fill the hole at 0.5"
    );
    assert!(
        spoilt
            .ladder
            .iter()
            .all(|rung| rung.rejected_by.is_some() == (rung.q < spoilt.q))
    );
    assert_eq!(spoilt.ladder.last().unwrap().q, 83);
}
