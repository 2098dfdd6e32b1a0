//! Order statistics.

/// The two middle values, which are one value when the count is odd. Reorders `values`.
pub(crate) fn middle(values: &mut [f64]) -> (f64, f64) {
    let odd = values.len() % 2 == 1;
    let (below, &mut upper, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    let lower = if odd {
        upper
    } else {
        below.iter().copied().fold(f64::NEG_INFINITY, f64::max)
    };
    (lower, upper)
}

/// The median of at least one value.
pub(crate) fn median(values: &[f64]) -> f64 {
    let (lower, upper) = middle(&mut values.to_vec());
    lower.midpoint(upper)
}
