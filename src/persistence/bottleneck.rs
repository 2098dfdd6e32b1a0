//! The exact bottleneck distance.
//!
//! Two diagrams are within δ when one matching covers every bar farther than δ from the diagonal.
//! By the Mendelsohn–Dulmage theorem it is enough to cover each side's long bars separately, so
//! short bars are only ever looked at as partners.

use super::Bar;

/// Up to this many pairs of bars, listing their distances is cheaper than bisecting on 64 bits.
const MAX_LISTED_PAIRS: usize = 4096;

pub(super) fn distance(a: &[Bar], b: &[Bar]) -> f64 {
    let essential = essential_distance(a, b);
    let (a, b) = (finite_by_death(a), finite_by_death(b));
    let within = |delta| covers(&a, &b, delta) && covers(&b, &a, delta);
    let mut low = essential;
    // Each bar's cheapest fate bounds the distance from below, and often is the distance.
    for (bars, others) in [(&a, &b), (&b, &a)] {
        for bar in bars.iter().rev() {
            let reach = to_diagonal(bar);
            if reach > low {
                let partners = others[near(others, bar, reach)].iter();
                low = low.max(
                    partners
                        .map(|other| between(bar, other))
                        .fold(reach, f64::min),
                );
            }
        }
    }
    if within(low) {
        return low;
    }
    let high = a.iter().chain(&b).map(to_diagonal).fold(low, f64::max);
    if a.len() * b.len() <= MAX_LISTED_PAIRS {
        // The distance is the cost of some bar's fate, so only those need trying.
        let pairs = a
            .iter()
            .flat_map(|bar| b.iter().map(|other| between(bar, other)));
        let mut costs: Vec<f64> = pairs
            .chain(a.iter().chain(&b).map(to_diagonal))
            .filter(|cost| low < *cost && *cost < high)
            .collect();
        let (mut open, mut least) = (&mut costs[..], high);
        while !open.is_empty() {
            let (lower, &mut cost, higher) =
                open.select_nth_unstable_by(open.len() / 2, f64::total_cmp);
            (open, least) = if within(cost) {
                (lower, cost)
            } else {
                (higher, least)
            };
        }
        return least;
    }
    // Non-negative floats are ordered like their bits, so this ends on the very least δ.
    let (mut low, mut high) = (low.to_bits(), high.to_bits());
    while high - low > 1 {
        let middle = low.midpoint(high);
        *(if within(f64::from_bits(middle)) {
            &mut high
        } else {
            &mut low
        }) = middle;
    }
    f64::from_bits(high)
}

pub(super) fn is_within(a: &[Bar], b: &[Bar], delta: f64) -> bool {
    essential_distance(a, b) <= delta && {
        let (a, b) = (finite_by_death(a), finite_by_death(b));
        covers(&a, &b, delta) && covers(&b, &a, delta)
    }
}

/// Bars that never die can only be matched with each other, and best in order of birth.
fn essential_distance(a: &[Bar], b: &[Bar]) -> f64 {
    essential_gaps(a, b).map_or(f64::INFINITY, |gaps| gaps.into_iter().fold(0.0, f64::max))
}

/// The gaps between the births of matched infinite bars, unless their numbers differ.
pub(super) fn essential_gaps(a: &[Bar], b: &[Bar]) -> Option<Vec<f64>> {
    let [a, b] = [a, b].map(|bars| {
        let essential = bars.iter().filter(|bar| bar.death.is_infinite());
        let mut births: Vec<f64> = essential.map(|bar| bar.birth).collect();
        births.sort_unstable_by(f64::total_cmp);
        births
    });
    (a.len() == b.len()).then(|| a.iter().zip(&b).map(|(x, y)| (x - y).abs()).collect())
}

pub(super) fn finite_by_death(bars: &[Bar]) -> Vec<Bar> {
    let mut bars: Vec<Bar> = bars
        .iter()
        .filter(|bar| bar.death.is_finite())
        .copied()
        .collect();
    bars.sort_unstable_by(|a, b| a.death.total_cmp(&b.death));
    bars
}

pub(super) fn to_diagonal(bar: &Bar) -> f64 {
    bar.death / 2.0 - bar.birth / 2.0
}

pub(super) fn between(a: &Bar, b: &Bar) -> f64 {
    (a.birth - b.birth).abs().max((a.death - b.death).abs())
}

/// The places of the `others` whose death is within `delta` of that of `bar`.
fn near(others: &[Bar], bar: &Bar, delta: f64) -> std::ops::Range<usize> {
    others.partition_point(|other| bar.death - other.death > delta)
        ..others.partition_point(|other| other.death - bar.death <= delta)
}

/// Whether each of `bars` that cannot go to the diagonal can have its own partner in `others`.
fn covers(bars: &[Bar], others: &[Bar], delta: f64) -> bool {
    const NONE: usize = usize::MAX;
    if !bars.iter().any(|bar| to_diagonal(bar) > delta) {
        return true;
    }
    let mut owner = vec![NONE; others.len()];
    let mut seen_by = vec![NONE; others.len()];
    // A breadth-first search for an augmenting path: (bar, the partner it holds, parent entry).
    let mut search: Vec<(usize, usize, usize)> = Vec::new();
    'bars: for start in (0..bars.len()).filter(|&i| to_diagonal(&bars[i]) > delta) {
        // Most bars have a free partner, and need no search.
        let is_free =
            |&other: &usize| owner[other] == NONE && between(&bars[start], &others[other]) <= delta;
        if let Some(other) = near(others, &bars[start], delta).find(is_free) {
            owner[other] = start;
            continue;
        }
        search.clear();
        search.push((start, NONE, NONE));
        let mut next = 0;
        while let Some(&(bar, ..)) = search.get(next) {
            for other in near(others, &bars[bar], delta) {
                if seen_by[other] == start || between(&bars[bar], &others[other]) > delta {
                    continue;
                }
                seen_by[other] = start;
                if owner[other] == NONE {
                    let (mut entry, mut free) = (next, other);
                    while let Some(&(bar, held, parent)) = search.get(entry) {
                        owner[free] = bar;
                        (entry, free) = (parent, held);
                    }
                    continue 'bars;
                }
                search.push((owner[other], other, next));
            }
            next += 1;
        }
        return false;
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{bars, cheapest_matching, random_bars, seeded};
    use proptest::prelude::*;

    const INF: f64 = f64::INFINITY;

    #[test]
    fn known_distances() {
        let check = |a: &[(f64, f64)], b: &[(f64, f64)], expected: f64| {
            assert_eq!(distance(&bars(a), &bars(b)), expected, "{a:?} to {b:?}");
        };
        check(&[], &[], 0.0);
        check(&[(1.0, 4.0)], &[(1.0, 4.0)], 0.0);
        check(&[(1.0, 4.0)], &[], 1.5);
        check(&[(0.0, INF)], &[(0.0, 1.0)], INF);
        check(&[(1.0, INF)], &[(2.0, INF)], 1.0);
        check(&[(0.0, 0.0), (0.0, 1.0)], &[(0.0, 1.0)], 0.0);
    }

    #[test]
    fn large_diagrams_get_the_very_least_distance_too() {
        let many = |step: f64| {
            bars(
                &(0..100)
                    .map(|i| {
                        (
                            f64::from(i) * step % 1.0,
                            1.0 + f64::from(i * i) * step % 1.0,
                        )
                    })
                    .collect::<Vec<_>>(),
            )
        };
        let (a, b) = (many(0.137), many(0.291));
        assert!(
            is_within(&a, &b, distance(&a, &b)) && !is_within(&a, &b, distance(&a, &b).next_down())
        );
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn equals_the_best_of_all_matchings(a in random_bars(), b in random_bars()) {
            let expected = cheapest_matching(&a, &b, &|cost, rest| cost.max(rest));
            prop_assert_eq!(distance(&a, &b), expected);
            prop_assert!(is_within(&a, &b, expected));
            prop_assert!(!is_within(&a, &b, expected.next_down()));
        }
    }
}
