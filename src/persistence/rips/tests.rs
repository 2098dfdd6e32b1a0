use std::collections::HashMap;

use proptest::prelude::*;

use super::*;
use crate::geometry::distance;
use crate::testing::{random_cloud, random_power, random_weights, seeded};

/// The textbook algorithm: list every simplex, and reduce the boundary matrix column by column.
fn reduce(cloud: &Cloud, weights: &[f64], power: Power, max_dim: usize) -> Diagram {
    let entry = |u, v| {
        power.entry(
            weights[u],
            weights[v],
            distance(cloud.point(u), cloud.point(v)),
        )
    };
    let mut simplices: Vec<(f64, Vec<usize>)> = Vec::new();
    for (u, &weight) in weights.iter().enumerate() {
        simplices.push((weight, vec![u]));
        for v in 0..u {
            simplices.push((entry(u, v), vec![u, v]));
            for x in 0..v {
                let time = entry(u, v).max(entry(u, x)).max(entry(v, x));
                simplices.push((time, vec![u, v, x]));
                for y in (0..x).filter(|_| max_dim == 2) {
                    simplices.push((
                        [u, v, x]
                            .map(|other| entry(other, y))
                            .into_iter()
                            .fold(time, f64::max),
                        vec![u, v, x, y],
                    ));
                }
            }
        }
    }
    simplices.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.len().cmp(&b.1.len())));
    let place: HashMap<_, _> = simplices
        .iter()
        .enumerate()
        .map(|(i, s)| (s.1.clone(), i))
        .collect();
    let columns = simplices.iter().map(|(time, vertices)| {
        let faces = (0..vertices.len()).filter(|_| vertices.len() > 1);
        let faces = faces.map(|i| place[&[&vertices[..i], &vertices[i + 1..]].concat()]);
        (*time, vertices.len() - 1, faces.collect())
    });
    crate::testing::reduce_boundary_matrix(columns.collect(), max_dim)
}

fn sweep(cloud: &Cloud, weights: &[f64], power: Power, narrow: usize) -> Diagram {
    let distances = &Distances::new(cloud.clone());
    // Both ways to have distances take turns.
    let distances = if narrow == 2 {
        &distances.stored()
    } else {
        distances
    };
    let (h0, loops) = Buffers::default().sweep(
        Filtration {
            distances,
            weights,
            power,
        },
        narrow,
    );
    diagram(h0, loops)
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn equals_boundary_matrix_reduction(cloud in random_cloud(1..36), seed: u64, power in random_power()) {
        let weights = random_weights(&cloud, seed);
        let expected = reduce(&cloud, &weights, power, 1);
        prop_assert_eq!(&Vertices::new(&cloud, &weights).diagram(&weights, power), &expected);
        for (bar, cycle) in Vertices::new(&cloud, &weights).cycles(&weights, power, expected.h1.len()) {
            let enters = |i: usize, j: usize| power.entry(weights[i], weights[j], distance(cloud.point(i), cloud.point(j)));
            let complete = (0..cycle.len()).map(|i| enters(cycle[i], cycle[(i + 1) % cycle.len()])).fold(0.0, f64::max);
            prop_assert!(expected.h1.contains(&bar) && cycle.len() > 3 && complete == bar.birth());
        }
        // With the narrowest bands even a small cloud has quiet ones.
        for narrow in [1, 2, 1000] {
            prop_assert_eq!(&sweep(&cloud, &weights, power, narrow), &expected);
        }
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn quiet_bands_change_nothing_in_large_clouds(cloud in random_cloud(60..1100), seed: u64, power in random_power()) {
        let weights = random_weights(&cloud, seed);
        let all_sorted = sweep(&cloud, &weights, power, cloud.len());
        prop_assert_eq!(Vertices::new(&cloud, &weights).diagram(&weights, power), all_sorted);
    }
}

#[test]
fn voids_equal_boundary_matrix_reduction() {
    let found = std::cell::Cell::new(0);
    // Few random points enclose anything unless they lie on a sphere. Rounding them makes ties.
    let clouds = (
        prop::collection::vec(prop::array::uniform4(-1.0..1.0f64), 1..21),
        3..5usize,
        prop::sample::select(vec![1.0, 2.0, 1e9]),
    );
    let spheres = clouds.prop_map(|(points, dim, grain)| {
        let on_sphere = |point: &[f64; 4]| {
            point[..dim]
                .iter()
                .map(|x| (x / distance(&point[..dim], &[0.0; 4]) * grain).round() / grain)
                .collect::<Vec<_>>()
        };
        Cloud::from_points(points.iter().map(on_sphere)).unwrap()
    });
    proptest!(seeded(1000), |(cloud in prop_oneof![4 => spheres, 1 => random_cloud(1..16)], seed: u64, power in random_power(), share in 0.0..1.0f64)| {
        let weights: Vec<f64> = random_weights(&cloud, seed).iter().map(|weight| weight * share.powi(4)).collect();
        let expected = reduce(&cloud, &weights, power, 2);
        found.set(found.get() + expected.h2.iter().flatten().count());
        let vertices = Vertices::new(&cloud, &weights);
        prop_assert_eq!(vertices.diagram(&weights, power).with_voids(vertices.voids(&weights, power)), expected);
    });
    assert!(found.get() > 200, "{}", found.get());
}

#[test]
fn one_point_is_one_infinite_bar() {
    let cloud = Cloud::from_points([[1.0]]).unwrap();
    let diagram = sweep(&cloud, &[0.25], Power::default(), narrowest(1));
    assert_eq!(
        diagram,
        Diagram::new(vec![Bar::new(0.25, f64::INFINITY).unwrap()], vec![])
    );
}
