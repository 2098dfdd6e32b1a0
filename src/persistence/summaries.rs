//! Numbers and curves that sum up a diagram.

use super::{Bar, ByDimension, Diagram};

fn finite_lengths(bars: &[Bar]) -> impl Iterator<Item = f64> + Clone {
    bars.iter()
        .map(Bar::persistence)
        .filter(|length| length.is_finite())
}

fn total(bars: &[Bar]) -> f64 {
    finite_lengths(bars)
        .fold(0.0, |sum, length| sum + length)
        .min(f64::MAX)
}

impl Diagram {
    pub(super) fn each<T>(&self, summarise: impl Fn(&[Bar]) -> T) -> ByDimension<T> {
        ByDimension::collect(self.dimensions().map(summarise))
    }

    /// The length of the longest finite bar.
    pub fn max_persistence(&self) -> ByDimension<f64> {
        self.each(|bars| finite_lengths(bars).fold(0.0, f64::max))
    }

    /// The sum of the lengths of the finite bars.
    pub fn total_persistence(&self) -> ByDimension<f64> {
        self.each(total)
    }

    /// The Shannon entropy, in nats, of the finite bars' shares of the total persistence.
    pub fn entropy(&self) -> ByDimension<f64> {
        self.each(|bars| {
            let total = total(bars);
            let shares = finite_lengths(bars)
                .map(|length| length / total)
                .filter(|&share| share > 0.0);
            shares.fold(0.0, |entropy, share| entropy - share * share.ln())
        })
    }

    /// The Betti curve: how many features are alive at `radius`.
    pub fn betti(&self, radius: f64) -> ByDimension<usize> {
        self.each(|bars| {
            bars.iter()
                .filter(|bar| (bar.birth..bar.death).contains(&radius))
                .count()
        })
    }

    /// The persistence landscape of the finite bars at `radius`. Layer 0 is the highest of the
    /// tents min(radius − birth, death − radius), layer 1 the next, and so on.
    pub fn landscape(&self, layer: usize, radius: f64) -> ByDimension<f64> {
        self.each(|bars| {
            let tents = bars
                .iter()
                .filter(|bar| bar.death.is_finite())
                .map(|bar| (radius - bar.birth).min(bar.death - radius));
            let mut heights: Vec<f64> = tents.filter(|&height| height > 0.0).collect();
            heights.sort_unstable_by(|a, b| b.total_cmp(a));
            heights.get(layer).copied().unwrap_or(0.0)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::bars;

    #[test]
    fn known_summaries() {
        let diagram = Diagram::new(
            bars(&[(0.0, f64::INFINITY)]),
            bars(&[(0.0, 4.0), (1.0, 5.0)]),
        );
        assert_eq!(diagram.total_persistence(), ByDimension::new(0.0, 8.0));
        assert_eq!(diagram.entropy(), ByDimension::new(0.0, 2f64.ln()));
        assert_eq!(
            [0.0, 1.0, 4.0, 5.0].map(|radius| diagram.betti(radius).h1),
            [1, 2, 1, 0]
        );
        assert_eq!(
            [0, 1, 2].map(|layer| diagram.landscape(layer, 2.0).h1),
            [2.0, 1.0, 0.0]
        );
    }
}
