//! H0 and H1 of the sublevel sets of a function on a grid.
//!
//! Values sit on the nodes, and an edge or square enters with its highest node. As in the Rips sweep,
//! edges carry the live classes as labels, and a square enters with its last edge.

use super::components::Components;
use super::labels::{EMPTY, Label, Labels};
use super::{Bar, Diagram};

/// `values` has the last axis of `shape` varying fastest.
pub(crate) fn diagram(values: &[f64], shape: &[usize]) -> Diagram {
    let dim = shape.len();
    let strides: Vec<usize> = (0..dim)
        .map(|axis| shape[axis + 1..].iter().product())
        .collect();
    let position = |node: usize, axis: usize| node / strides[axis] % shape[axis];
    let next = |node, axis| (position(node, axis) + 1 < shape[axis]).then(|| node + strides[axis]);
    let previous = |node, axis| (position(node, axis) > 0).then(|| node - strides[axis]);

    // An edge is named by its first node and its axis.
    let edges = (0..values.len() * dim).filter_map(|edge| {
        let (near, far) = (values[edge / dim], values[next(edge / dim, edge % dim)?]);
        Some((near.max(far), edge))
    });
    let mut edges: Vec<(f64, usize)> = edges.collect();
    edges.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));

    let mut entered: Vec<Option<Label>> = vec![None; values.len() * dim];
    let (mut components, mut labels, mut loops) =
        (Components::new(values), Labels::new(), Vec::<Bar>::new());
    for (time, edge) in edges {
        let (node, axis) = (edge / dim, edge % dim);
        let mut label = None;
        for across in (0..dim).filter(|&across| across != axis) {
            for opposite in [next(node, across), previous(node, across)]
                .into_iter()
                .flatten()
            {
                let corner = node.min(opposite);
                let sides = [
                    (opposite, axis),
                    (corner, across),
                    (corner + strides[axis], across),
                ];
                let [Some(a), Some(b), Some(c)] =
                    sides.map(|(node, axis)| entered[node * dim + axis])
                else {
                    continue;
                };
                let detour = [a, b, c].into_iter().fold(EMPTY, |sum, side| {
                    let side = labels.root(side);
                    labels.add(sum, side)
                });
                let known = labels.root(*label.get_or_insert(detour));
                if known != detour {
                    loops[labels.identify(known, detour) as usize].death = time;
                }
            }
        }
        entered[edge] = label
            .or_else(|| {
                components
                    .join(node, node + strides[axis], time)
                    .then_some(EMPTY)
            })
            .or_else(|| {
                loops.push(Bar {
                    birth: time,
                    death: f64::INFINITY,
                });
                Some(labels.birth())
            });
    }
    Diagram::new(components.into_bars(), loops)
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use proptest::prelude::*;
    use rand::RngExt;

    use super::*;
    use crate::testing::{reduce_boundary_matrix, rng, seeded};

    /// Lists every cell by its centre, in half steps, and reduces the boundary matrix.
    fn reduce(values: &[f64], shape: &[usize]) -> Diagram {
        fn faces(cell: &[usize]) -> Vec<Vec<usize>> {
            let moved = |axis: usize, to| [&cell[..axis], &[to], &cell[axis + 1..]].concat();
            let spanned = (0..cell.len()).filter(|&axis| cell[axis] % 2 == 1);
            spanned
                .flat_map(|axis| [moved(axis, cell[axis] - 1), moved(axis, cell[axis] + 1)])
                .collect()
        }
        fn time(cell: &[usize], values: &[f64], shape: &[usize]) -> f64 {
            let node = cell
                .iter()
                .zip(shape)
                .fold(0, |node, (half_steps, count)| node * count + half_steps / 2);
            faces(cell)
                .iter()
                .map(|face| time(face, values, shape))
                .fold(values[node], f64::max)
        }
        let extend = |cells: Vec<Vec<usize>>, count: &usize| {
            cells
                .iter()
                .flat_map(|cell| (0..2 * count - 1).map(|x| [&cell[..], &[x]].concat()))
                .collect()
        };
        let cells = shape.iter().fold(vec![vec![]], extend).into_iter();
        let mut cells: Vec<_> = cells
            .map(|cell| (time(&cell, values, shape), faces(&cell).len() / 2, cell))
            .collect();
        cells.sort_by(|a, b| a.partial_cmp(b).unwrap());
        let place: HashMap<_, _> = cells
            .iter()
            .enumerate()
            .map(|(i, cell)| (&cell.2, i))
            .collect();
        reduce_boundary_matrix(
            cells
                .iter()
                .map(|(time, dim, cell)| {
                    (
                        *time,
                        *dim,
                        faces(cell).iter().map(|face| place[face]).collect(),
                    )
                })
                .collect(),
            1,
        )
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn equals_boundary_matrix_reduction(shape in prop::collection::vec(1..7usize, 1..4), levels in prop_oneof![2..6, Just(1000)], seed: u64) {
            let rng = &mut rng(seed);
            let values: Vec<f64> = (0..shape.iter().product::<usize>()).map(|_| f64::from(rng.random_range(0..levels))).collect();
            prop_assert_eq!(diagram(&values, &shape), reduce(&values, &shape));
        }
    }
}
