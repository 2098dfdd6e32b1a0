//! What every weighting must do, and small seeded versions of the paper's experiments.

use super::*;
use crate::geometry::{distance, order};
use crate::{Curve, Scatter, Synthetic};

fn weightings() -> Vec<Options> {
    let of = |weighting| Options {
        weighting,
        blocks: Blocks::Fixed(21),
        ..Options::default()
    };
    let mut all: Vec<Options> = <Weighting as strum::VariantArray>::VARIANTS
        .iter()
        .copied()
        .map(of)
        .collect();
    all.push(Options {
        trim: 0.05,
        ..of(Weighting::Kpdtm)
    });
    all
}

fn ring(n: usize, noise: f64) -> Cloud {
    Synthetic {
        n,
        noise,
        ..Synthetic::new(Curve::Circle)
    }
    .generate()
    .unwrap()
}

#[test]
fn every_weighting_finds_the_loop_in_both_filtrations_and_shows_where() {
    let cloud = ring(300, 0.03);
    for options in weightings() {
        let analysis = analyze(
            &cloud,
            &Options {
                cycles: true,
                ..options.clone()
            },
        )
        .unwrap();
        assert_eq!(
            (analysis.features.h1, analysis.cycles.len()),
            (1, 1),
            "{options:?}"
        );
        let around = &analysis.cycles[0].points;
        let turn = |i: usize| {
            let (a, b) = (&around[i], &around[(i + 1) % around.len()]);
            (a[0] * b[1] - a[1] * b[0]).atan2(a[0] * b[0] + a[1] * b[1])
        };
        assert!(
            ((0..around.len()).map(turn).sum::<f64>().abs() - std::f64::consts::TAU).abs() < 1e-9,
            "it winds once"
        );
        let sublevel = analyze(
            &cloud,
            &Options {
                filtration: Filtration::Sublevel,
                grid: Some(60),
                ..options.clone()
            },
        )
        .unwrap();
        assert!(
            options.weighting == Weighting::Rkde || sublevel.diagram.h1[0].death() > 0.85,
            "{options:?}"
        );
    }
}

#[test]
fn every_weighting_is_heavier_away_from_the_data_and_moves_with_it() {
    let (cloud, places) = (
        ring(200, 0.05),
        Cloud::from_points([[0.0, 0.0], [3.0, 1.0]]).unwrap(),
    );
    let turned = |cloud: &Cloud| {
        Cloud::from_points(cloud.points().map(|point| [7.0 - point[1], point[0]])).unwrap()
    };
    for options in weightings() {
        let (own, far) = (
            weigh(&cloud, &cloud, &options).unwrap(),
            weigh(&cloud, &places, &options).unwrap(),
        );
        assert!(
            far.iter().all(|&weight| weight > order::median(&own)),
            "{options:?}"
        );
        let moved = weigh(&turned(&cloud), &turned(&cloud), &options).unwrap();
        assert!(distance(&own, &moved) < 1e-6, "{options:?}");
        let is_lipschitz =
            |i: usize| (own[i] - own[0]).abs() <= distance(cloud.point(i), cloud.point(0)) + 1e-12;
        assert!(
            options.weighting == Weighting::Rkde || (0..200).all(is_lipschitz),
            "{options:?}"
        );
    }
}

#[test]
fn every_weighting_is_finite_on_degenerate_data() {
    let clouds: [fn(i32) -> [f64; 2]; 5] = [
        |_| [2.5, -1.0],
        |i| [0.0, f64::from(i == 17)],
        |i| [f64::from(i % 4), 0.1],
        |i| [if i == 3 { 1e300 } else { f64::from(i).sin() }, 0.0],
        |i| [1e-300 * f64::from(i), 0.0],
    ];
    for (kind, point) in clouds.into_iter().enumerate() {
        for (n, options) in weightings().into_iter().flat_map(|options| {
            [1, 2, 1000].map(|n| {
                (
                    n,
                    Options {
                        blocks: Blocks::Auto,
                        ..options.clone()
                    },
                )
            })
        }) {
            let cloud = Cloud::from_points((0..n).map(point)).unwrap();
            assert!(
                weigh(&cloud, &cloud, &options)
                    .unwrap()
                    .iter()
                    .all(|weight| (0.0..f64::INFINITY).contains(weight)),
                "{kind} {options:?}"
            );
            for filtration in [Filtration::Rips, Filtration::Sublevel] {
                let analysis = analyze(
                    &cloud,
                    &Options {
                        filtration,
                        grid: Some(20),
                        ..options.clone()
                    },
                )
                .unwrap();
                let text = format!("{analysis:?}").replacen("death: inf", "", 1);
                assert!(
                    !text.contains("NaN") && !text.contains("inf"),
                    "{kind} {text}"
                );
                let bars = analysis.diagram.dimensions().collect::<Vec<_>>().concat();
                assert!(
                    kind > 0
                        || (bars.len() == 1 && bars[0].birth() < 1e-6 && analysis.n == n as usize),
                    "{options:?}"
                );
            }
        }
    }
}

#[test]
fn the_dtm_of_a_square() {
    let square = Cloud::from_points([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]).unwrap();
    let diagram = analyze(
        &square,
        &Options {
            weighting: Weighting::Dtm,
            k: Some(2),
            ..Options::default()
        },
    )
    .unwrap()
    .diagram;
    let root = 0.5f64.sqrt();
    assert!(diagram.h0.len() == 4 && diagram.h0.iter().all(|bar| bar.birth() == root));
    assert_eq!(
        diagram.h1,
        crate::testing::bars(&[(root + 0.5, 2.0 * root)])
    );
}

#[test]
fn trimming_drops_the_centres_of_scattered_outliers() {
    let cloud = Synthetic {
        outliers: 25,
        extent: 6.0,
        ..Synthetic::new(Curve::Circle)
    }
    .generate()
    .unwrap();
    let heaviest = |trim| {
        let options = Options {
            weighting: Weighting::Kpdtm,
            centres: Some(250),
            trim,
            ..Options::default()
        };
        analyze(&cloud, &options)
            .unwrap()
            .diagram
            .h0
            .iter()
            .map(crate::Bar::birth)
            .fold(0.0, f64::max)
    };
    assert!(heaviest(0.0) > 1.0 && heaviest(0.06) < 0.3);
}

#[test]
fn two_interlocked_circles_are_found_in_100_dimensions() {
    let recipe = Synthetic {
        dim: Some(100),
        noise: 0.0,
        outliers: 62,
        extent: 0.2,
        ..Synthetic::new(Curve::Interlocked)
    };
    let analysis = analyze(
        &recipe.generate().unwrap(),
        &Options {
            outlier_budget: 0.125,
            ..Options::default()
        },
    )
    .unwrap();
    assert!(
        analysis.diagram.h1[1].persistence()
            > 3.0
                * analysis
                    .diagram
                    .h1
                    .get(2)
                    .map_or(0.0, crate::Bar::persistence)
    );
}

#[test]
fn the_weighted_filtration_has_the_loop_of_the_sublevel_one() {
    let recipe = Synthetic {
        n: 550,
        noise: 0.01,
        outliers: 50,
        scatter: Scatter::Matern,
        extent: 0.5,
        ..Synthetic::new(Curve::Circle)
    };
    let [rips, sublevel] = [Filtration::Rips, Filtration::Sublevel].map(|filtration| {
        analyze(
            &recipe.generate().unwrap(),
            &Options {
                filtration,
                blocks: Blocks::Fixed(101),
                ..Options::default()
            },
        )
        .unwrap()
        .diagram
    });
    assert!(rips.h1[0].persistence() > 0.4 && sublevel.h1[0].persistence() > 0.2);
    assert!(rips.bottleneck(&sublevel).h1 < rips.h1[0].death() / 2.0);
}

#[test]
fn points_have_little_influence_on_momdist_until_they_are_half_of_q() {
    let cloud = ring(500, 0.0);
    let moved = |weighting, count| {
        let options = Options {
            weighting,
            blocks: Blocks::Fixed(101),
            k: Some(50),
            ..Options::default()
        };
        influence(&cloud, &[0.0, 0.0], count, &options).unwrap().h1
    };
    assert!(moved(Weighting::MomDist, 0) == 0.0 && moved(Weighting::MomDist, 50) < 0.1);
    assert!(
        moved(Weighting::MomDist, 60) > 0.3
            && moved(Weighting::Dtm, 50) > 0.3
            && moved(Weighting::None, 1) > 0.3
    );
}

#[test]
fn resampling_settles_above_a_clump_and_brackets_the_published_rule() {
    let recipe = Synthetic {
        n: 300,
        noise: 0.02,
        outliers: 30,
        scatter: Scatter::Matern,
        clusters: 1,
        extent: 0.0,
        ..Synthetic::new(Curve::Circle)
    };
    let (cloud, mut options) = (
        recipe.generate().unwrap(),
        Options {
            blocks: Blocks::Resample,
            ..Options::default()
        },
    );
    let resampled = analyze(&cloud, &options).unwrap();
    assert!(
        (35..=75).contains(&resampled.q),
        "{:?}",
        resampled.resampling
    );
    (options.blocks, options.theory.a, options.theory.b) = (Blocks::Lepski, Some(0.2), Some(1.0));
    let published = analyze(&cloud, &options).unwrap();
    assert!(published.q < resampled.q && published.ladder.last().unwrap().q > resampled.q);
    assert!(
        published.q == published.ladder[0].q && published.warnings[0].contains("nothing is tuned")
    );

    // A generous `a` makes the tolerance small enough to tune with.
    for (filtration, a) in [(Filtration::Rips, 5e3), (Filtration::Sublevel, 20.0)] {
        (options.filtration, options.grid, options.theory.a) = (filtration, Some(40), Some(a));
        (options.theory.m_min, options.theory.m_max) = (Some(5), Some(40));
        let tuned = analyze(&cloud, &options).unwrap();
        assert!(
            tuned.warnings.is_empty() && tuned.q > 30 && tuned.confidence.is_some(),
            "{:?}",
            tuned.ladder
        );
    }
}
