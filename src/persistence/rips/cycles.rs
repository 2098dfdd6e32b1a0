//! Where a loop is.

use super::edges::{Edge, Filtration};

/// The shortest cycle through the edge that starts a loop, among the edges before it: Dijkstra's
/// path between its ends.
pub(super) fn through(birth: Edge, filtration: Filtration<'_>) -> Vec<usize> {
    let (start, end) = birth.ends();
    let n = filtration.weights.len();
    let mut open: Vec<usize> = (0..n)
        .filter(|&v| v != start && filtration.weights[v] <= birth.time())
        .collect();
    let (mut lengths, mut before) = (vec![f64::INFINITY; n], vec![start; n]);
    let mut at = start;
    lengths[start] = 0.0;
    while at != end {
        for &v in &open {
            let (high, low) = (at.max(v), at.min(v));
            let length = lengths[at] + filtration.distances.get(high, low);
            if length < lengths[v] && filtration.edge(high, low) < birth {
                (lengths[v], before[v]) = (length, at);
            }
        }
        let nearest =
            (0..open.len()).min_by(|&a, &b| lengths[open[a]].total_cmp(&lengths[open[b]]));
        at = open.swap_remove(nearest.expect("the ends of a birth are connected"));
    }
    std::iter::successors(Some(end), |&v| (v != start).then(|| before[v])).collect()
}
