//! The cleaned diagram, and the counts of loops and voids that rest on it.

use std::f64::consts::TAU;

use rand::{RngExt, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::geometry::shapes::{circle, normal};
use crate::geometry::{distance, order};
use crate::testing::rng;

fn run<P: AsRef<[f64]>>(points: &[P], options: Options) -> Analysis {
    analyze(&Cloud::from_points(points).unwrap(), &options).unwrap()
}

/// In how many of ten clouds, 3% of them outliers, the counts end as `expected`: those of clusters, loops and voids.
fn times_right(expected: &[usize], n: usize, shape: fn(&mut ChaCha8Rng) -> Vec<f64>) -> usize {
    let is_right = |&seed: &u64| {
        let rng = &mut rng(seed);
        // Scattered outliers take turns with a clump at the centre.
        let spread = if seed % 2 == 0 { 1.5 } else { 0.05 };
        let point = |index| {
            let point = shape(rng).into_iter();
            match index < 3 * n / 100 {
                true => point.map(|_| rng.random_range(-spread..spread)).collect(),
                false => point.map(|x| x + 0.02 * normal(rng)).collect(),
            }
        };
        let mut points: Vec<Vec<f64>> = (0..n).map(point).collect();
        points.shuffle(rng);
        let options = Options {
            max_dim: 2,
            ..Options::default()
        };
        let counts: Vec<usize> = run(&points, options).features.values().collect();
        counts.ends_with(expected)
    };
    (100..110).filter(is_right).count()
}

#[test]
fn a_sphere_and_two_kinds_of_torus_are_counted_right_despite_outliers() {
    let sphere = |rng: &mut ChaCha8Rng| {
        let direction = [(); 3].map(|()| normal(rng));
        direction
            .map(|x| x / distance(&direction, &[0.0; 3]))
            .to_vec()
    };
    assert!(times_right(&[1, 0, 1], 400, sphere) >= 9);
    assert!(
        times_right(&[1, 2, 1], 500, |rng| [circle(rng, 0.0), circle(rng, 0.0)]
            .concat())
            >= 9
    );
    let doughnut = |rng: &mut ChaCha8Rng| {
        let ([x, y], [out, up]) = (circle(rng, 0.0), circle(rng, 0.0));
        vec![x * (1.0 + out / 2.0), y * (1.0 + out / 2.0), up / 2.0]
    };
    assert!(times_right(&[1, 2, 1], 1000, doughnut) >= 9);
}

#[test]
fn a_ring_and_a_blob_have_no_void() {
    assert!(times_right(&[1, 0], 300, |rng| [&circle(rng, 0.0)[..], &[0.0]].concat()) >= 9);
    assert!(
        times_right(&[1, 0, 0], 400, |rng| (0..3)
            .map(|_| normal(rng) / 2.0)
            .collect())
            >= 9
    );
}

#[test]
fn too_many_points_for_voids_are_refused_at_once() {
    let cloud = Cloud::from_points((0..2001).map(|x| [f64::from(x)])).unwrap();
    let options = Options {
        max_dim: 2,
        landmarks: Landmarks::All,
        ..Options::default()
    };
    let refusal = analyze(&cloud, &options).unwrap_err().to_string();
    assert!(refusal.ends_with("use at most 2000 landmarks"), "{refusal}");
}

fn with_budget(clean: bool) -> Options {
    Options {
        outlier_budget: 0.1,
        clean,
        ..Options::default()
    }
}

#[test]
fn cleaning_at_least_halves_the_error_and_seldom_adds_to_it() {
    let mut ratios = Vec::new();
    for seed in 100..160 {
        let rng = &mut rng(seed);
        let noise = [0.0, 0.02, 0.05, 0.1][seed as usize % 4];
        let mut points: Vec<[f64; 2]> = (0..500).map(|_| circle(rng, noise)).collect();
        let truth = run(
            &points,
            Options {
                weighting: Weighting::None,
                ..Options::default()
            },
        )
        .diagram;
        // These are a spot, clusters, scattered points, a far spot, and nothing.
        let scenes = [
            (1, 20, 0.0, 0.1),
            (4, 11, 0.5, 0.04),
            (1, 50, 0.0, 1.5),
            (1, 30, 1e3, 0.01),
            (0, 0, 0.0, 0.0),
        ];
        let (clumps, size, reach, spread) = scenes[seed as usize % 5];
        for _ in 0..clumps {
            let centre = [(); 2].map(|()| reach * rng.random_range(-1.0..1.0));
            points.extend((0..size).map(|_| centre.map(|x| x + rng.random_range(-spread..spread))));
        }
        points.shuffle(rng);
        let [plain, cleaned] = [false, true].map(|clean| {
            run(&points, with_budget(clean))
                .diagram
                .bottleneck(&truth)
                .max()
        });
        assert!(
            cleaned <= 1.25 * plain,
            "seed {seed}: {cleaned} and {plain}"
        );
        ratios.extend((plain > 0.0).then_some(cleaned / plain));
    }
    assert!(order::median(&ratios) <= 0.5, "{ratios:?}");
}

#[test]
fn cleaning_falls_back_when_a_chain_of_outliers_cuts_the_hole() {
    let on_ring = |index: i32| (TAU * f64::from(index) / 1000.0).sin_cos().into();
    let mut points: Vec<[f64; 2]> = (0..1000).map(on_ring).collect();
    points.extend((1..64).map(|index| [f64::from(index) / 32.0 - 1.0, 0.0]));
    points.shuffle(&mut rng(0));
    let [plain, cleaned] = [false, true].map(|clean| {
        run(
            &points,
            Options {
                blocks: Blocks::Fixed(131),
                ..with_budget(clean)
            },
        )
    });
    assert!(
        cleaned.cleaning.unwrap().fell_back,
        "{:?}",
        cleaned.diagram.h1
    );
    assert!(cleaned.warnings[0].ends_with("a long loop that MoMDist does not see"));
    assert_eq!(cleaned.diagram, plain.diagram);
}

#[test]
fn tiny_and_repeated_clouds_can_be_cleaned_and_searched_for_voids() {
    for n in 1..40 {
        for kinds in [1, 2, n] {
            let points: Vec<[f64; 1]> = (0..n).map(|index| [f64::from(index % kinds)]).collect();
            let blocks = Blocks::Fixed(3.min(n as usize));
            let analysis = run(
                &points,
                Options {
                    max_dim: 2,
                    blocks,
                    ..with_budget(true)
                },
            );
            assert_eq!((analysis.features.h1, analysis.features.h2), (0, Some(0)));
            assert_eq!(analysis.diagram.h2, Some(Vec::new()));
        }
    }
}
