//! Persistence diagrams.

use serde::{Deserialize, Serialize};

use super::{bottleneck, wasserstein};
use crate::error::{Error, require};

/// One feature: the radius at which it appears, and that at which it disappears.
///
/// Serialised as `[birth, death]`, with `null` for an infinite death.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "(f64, Option<f64>)", try_from = "(f64, Option<f64>)")]
pub struct Bar {
    pub(crate) birth: f64,
    pub(crate) death: f64,
}

impl Bar {
    /// A bar with a finite birth, and a death that is no earlier and may be infinite.
    pub fn new(birth: f64, death: f64) -> Result<Self, Error> {
        require(birth.is_finite(), "a birth", birth, "finite")?;
        require(
            death >= birth,
            "a death",
            death,
            format_args!("at least its birth, {birth}"),
        )?;
        Ok(Self { birth, death })
    }

    /// The radius at which the feature appears.
    pub fn birth(&self) -> f64 {
        self.birth
    }

    /// The radius at which it disappears: infinite if it never does.
    pub fn death(&self) -> f64 {
        self.death
    }

    /// How long it lasts.
    pub fn persistence(&self) -> f64 {
        self.death - self.birth
    }
}

impl From<Bar> for (f64, Option<f64>) {
    fn from(bar: Bar) -> Self {
        (bar.birth, bar.death.is_finite().then_some(bar.death))
    }
}

impl TryFrom<(f64, Option<f64>)> for Bar {
    type Error = Error;

    fn try_from((birth, death): (f64, Option<f64>)) -> Result<Self, Error> {
        Self::new(birth, death.unwrap_or(f64::INFINITY))
    }
}

/// One value for clusters and one for loops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ByDimension<T> {
    /// For clusters.
    pub h0: T,
    /// For loops.
    pub h1: T,
}

impl ByDimension<f64> {
    /// The larger of the two.
    pub fn max(self) -> f64 {
        self.h0.max(self.h1)
    }
}

/// The clusters (H0) and loops (H1) of a filtration, over Z/2.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Diagram {
    /// Connected components. Computed diagrams list the longest bar first.
    pub h0: Vec<Bar>,
    /// Loops, in the same order.
    pub h1: Vec<Bar>,
}

impl Diagram {
    /// Collects bars, longest first, and drops those of zero length.
    pub fn new(mut h0: Vec<Bar>, mut h1: Vec<Bar>) -> Self {
        for bars in [&mut h0, &mut h1] {
            bars.retain(|bar| bar.death > bar.birth);
            bars.sort_unstable_by(|a, b| {
                let longer = b.persistence().total_cmp(&a.persistence());
                longer
                    .then(a.birth.total_cmp(&b.birth))
                    .then(a.death.total_cmp(&b.death))
            });
        }
        Self { h0, h1 }
    }

    /// The exact bottleneck distance to `other`, in H0 and in H1, with L∞ between bars.
    pub fn bottleneck(&self, other: &Self) -> ByDimension<f64> {
        ByDimension {
            h0: bottleneck::distance(&self.h0, &other.h0),
            h1: bottleneck::distance(&self.h1, &other.h1),
        }
    }

    /// The exact Wasserstein distance of an `order` from 1 up, with L∞ between bars. Its time grows
    /// with up to the cube of the bars, so more than 10,000 are refused.
    pub fn wasserstein(&self, other: &Self, order: f64) -> Result<ByDimension<f64>, Error> {
        require(order >= 1.0, "the order", order, "a number from 1 up")?;
        let most = [self, other]
            .iter()
            .flat_map(|diagram| diagram.dimensions())
            .map(<[Bar]>::len)
            .max()
            .unwrap_or(0);
        require(
            most <= 10_000,
            "the number of bars",
            most,
            "at most 10000 for the Wasserstein distance",
        )?;
        let [h0, h1] = [0, 1].map(|dim| {
            wasserstein::distance(self.dimensions()[dim], other.dimensions()[dim], order)
        });
        Ok(ByDimension { h0, h1 })
    }

    /// The first `count` bars of each dimension.
    pub(crate) fn longest(&self, count: usize) -> Self {
        let [h0, h1] = self
            .dimensions()
            .map(|bars| bars[..bars.len().min(count)].to_vec());
        Self { h0, h1 }
    }

    /// The same bars, each later by `delay`.
    pub(crate) fn shifted(&self, delay: f64) -> Self {
        let shift = |bar: &Bar| Bar {
            birth: bar.birth + delay,
            death: bar.death + delay,
        };
        let [h0, h1] = self
            .dimensions()
            .map(|bars| bars.iter().map(shift).collect());
        Self { h0, h1 }
    }

    /// How many bars last longer than `noise`.
    pub(crate) fn features(&self, noise: ByDimension<f64>) -> ByDimension<usize> {
        let count =
            |bars: &[Bar], noise| bars.iter().filter(|bar| bar.persistence() > noise).count();
        ByDimension {
            h0: count(&self.h0, noise.h0),
            h1: count(&self.h1, noise.h1),
        }
    }

    /// The larger bottleneck distance, or `limit` if that is less, which is quick to find out.
    pub(crate) fn distance_below(&self, other: &Self, limit: f64) -> f64 {
        if self.is_within(other, limit.next_down()) {
            let clusters = bottleneck::distance(&self.h0, &other.h0);
            if bottleneck::is_within(&self.h1, &other.h1, clusters) {
                clusters
            } else {
                bottleneck::distance(&self.h1, &other.h1)
            }
        } else {
            limit
        }
    }

    /// Whether both bottleneck distances are at most `tolerance`, which is quicker to tell.
    pub(crate) fn is_within(&self, other: &Self, tolerance: f64) -> bool {
        bottleneck::is_within(&self.h1, &other.h1, tolerance)
            && bottleneck::is_within(&self.h0, &other.h0, tolerance)
    }

    pub(crate) fn dimensions(&self) -> [&[Bar]; 2] {
        [&self.h0, &self.h1]
    }

    /// Changes the unit of length. What is finite stays finite.
    pub(crate) fn rescale(&mut self, factor: f64) {
        for bar in self.h0.iter_mut().chain(&mut self.h1) {
            for radius in [&mut bar.birth, &mut bar.death] {
                if radius.is_finite() {
                    *radius = (*radius * factor).min(f64::MAX);
                }
            }
        }
    }
}
