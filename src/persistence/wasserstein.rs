//! The exact Wasserstein distance, by shortest augmenting paths.

use super::Bar;
use super::bottleneck::{self, between, essential_gaps, finite_by_death, to_diagonal};

pub(super) fn distance(a: &[Bar], b: &[Bar], order: f64) -> f64 {
    let unit = bottleneck::distance(a, b);
    if unit == 0.0 || unit.is_infinite() || order.is_infinite() {
        return unit;
    }
    // In units of the bottleneck distance no move of the best matching costs more than 1 for each
    // bar. Capping dearer moves changes nothing, and keeps a huge bar from swamping the sums.
    let cap = (a.len() + b.len() + 1) as f64;
    let cost = |length: f64| {
        if order == 1.0 {
            length / unit
        } else {
            (length / unit).powf(order)
        }
        .min(cap)
    };
    let essential: f64 = essential_gaps(a, b).into_iter().flatten().map(cost).sum();
    let (a, b) = (finite_by_death(a), finite_by_death(b));
    let [a_alone, b_alone] = [&a, &b].map(|bars| {
        bars.iter()
            .map(|bar| cost(to_diagonal(bar)))
            .collect::<Vec<_>>()
    });

    // Each bar of `a` takes one of `b`, which then need not go to the diagonal, or goes there itself.
    let price = |row: usize, column: usize| {
        b.get(column).map_or(a_alone[row], |other| {
            cost(between(&a[row], other)) - b_alone[column]
        })
    };
    let paid = assign(a.len(), b.len() + a.len(), price)
        .into_iter()
        .enumerate()
        .map(|(column, row)| match (row, b.get(column)) {
            (Some(row), Some(other)) => cost(between(&a[row], other)),
            (Some(row), None) => a_alone[row],
            (None, Some(_)) => b_alone[column],
            (None, None) => 0.0,
        });
    unit * (essential + paid.sum::<f64>()).powf(order.recip())
}

/// The row that each column gets in the cheapest assignment of all rows.
fn assign(rows: usize, columns: usize, price: impl Fn(usize, usize) -> f64) -> Vec<Option<usize>> {
    let mut owner: Vec<Option<usize>> = vec![None; columns];
    let mut discount = vec![0.0; columns];
    for start in 0..rows {
        // Dijkstra over the columns, each with its distance and the column that it is reached from.
        let mut reach: Vec<(f64, Option<usize>)> = vec![(f64::INFINITY, None); columns];
        let (mut open, mut closed): (Vec<usize>, Vec<usize>) = ((0..columns).collect(), Vec::new());
        let (mut row, mut offset) = (start, 0.0);
        let (mut column, length) = loop {
            let mut nearest = 0;
            for (place, &column) in open.iter().enumerate() {
                let length = offset + price(row, column) - discount[column];
                if length < reach[column].0 {
                    reach[column] = (length, closed.last().copied());
                }
                let rank = |column: usize| (reach[column].0, owner[column].is_some());
                nearest = if rank(column) < rank(open[nearest]) {
                    place
                } else {
                    nearest
                };
            }
            let column = open.swap_remove(nearest);
            let Some(next) = owner[column] else {
                break (column, reach[column].0);
            };
            closed.push(column);
            (row, offset) = (
                next,
                reach[column].0 - (price(next, column) - discount[column]),
            );
        };
        closed
            .iter()
            .for_each(|&column| discount[column] += reach[column].0 - length);
        while let Some(from) = reach[column].1 {
            (owner[column], column) = (owner[from], from);
        }
        owner[column] = Some(start);
    }
    owner
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{bars, cheapest_matching, random_bars, seeded};
    use proptest::prelude::*;

    #[test]
    fn a_huge_bar_does_not_swamp_a_small_difference() {
        assert_eq!(
            distance(
                &bars(&[(0.0, 2.0), (0.0, 1e16)]),
                &bars(&[(10.0, 12.0), (0.0, 1e16)]),
                1.0
            ),
            2.0
        );
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn equals_the_best_of_all_matchings(a in random_bars(), b in random_bars(), order in prop_oneof![Just(1.0f64), 1.0..8.0]) {
            let expected = cheapest_matching(&a, &b, &|cost, rest| cost.powf(order) + rest).powf(1.0 / order);
            let found = distance(&a, &b, order);
            prop_assert!(found == expected || (found - expected).abs() < 1e-9, "{} for {}", found, expected);
        }
    }
}
