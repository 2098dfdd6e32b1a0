//! What is normal for a stream.
//!
//! The baseline is kept as separate reference windows, and a window is compared with the nearest.
//! So a normal state may have several modes.

mod matching;
mod sketch;

use std::sync::Arc;

use super::Settings;
use super::preprocess::{self, Preprocessor, Spread};
use crate::analysis::{Analyzer, Shape};
use crate::geometry::Cloud;
use crate::weights::BlockIndex;
use matching::Match;
pub(super) use sketch::MIN_GAP;
use sketch::{Gap, Sketch};

/// One window of normal behaviour.
pub(super) struct Reference {
    pub(super) sketch: Sketch,
    pub(super) shape: Shape,
    /// The bulk of each channel, in its own units.
    pub(super) spreads: Vec<Spread>,
}

pub(super) struct Baseline {
    pub(super) preprocessor: Arc<Preprocessor>,
    pub(super) references: Vec<Reference>,
    /// The support gap between any two references.
    gaps: Vec<Vec<f64>>,
    /// The sample of the baseline at which each reference starts.
    starts: Vec<usize>,
    /// The samples in each reference.
    length: usize,
    /// How many references would fit side by side.
    pub(super) windows: f64,
}

/// A window, as the detectors see it.
pub(super) struct Observation {
    pub(super) sketch: Sketch,
    pub(super) shape: Shape,
    pub(super) nearest: Match,
}

fn sketch(preprocessor: &Preprocessor, points: &Cloud, settings: &Settings) -> Sketch {
    let points = preprocessor.emphasise(&points.select(Sketch::indices(points.len())));
    Sketch::new(
        points,
        settings.analysis.outlier_budget,
        settings.analysis.seed,
    )
}

pub(super) fn spreads(samples: &Cloud, settings: &Settings) -> Vec<Spread> {
    preprocess::channels(samples)
        .iter()
        .map(|values| Spread::of(values, settings.analysis.outlier_budget))
        .collect()
}

impl Baseline {
    /// `samples` has the length that `settings` ask for.
    pub(super) fn learn(samples: &Cloud, settings: &Settings) -> Self {
        let (total, length) = (samples.len(), settings.reference_length());
        let preprocessor = Arc::new(Preprocessor::learn(samples, settings));
        // References overlap by up to three quarters, and as little as keeps them few.
        let count = (4 * (total - length) / length + 1).min(total.div_ceil(length).clamp(12, 32));
        let starts: Vec<usize> = (0..count)
            .map(|i| i * (total - length) / (count - 1))
            .collect();
        let reference = |&start: &usize| {
            let samples = samples.select(start..start + length);
            let points = preprocessor.apply(&samples).points;
            let shape =
                Analyzer::new(&points, 0, &settings.analysis, &mut BlockIndex::fixed()).shape();
            Reference {
                sketch: sketch(&preprocessor, &points, settings),
                shape,
                spreads: spreads(&samples, settings),
            }
        };
        let references: Vec<Reference> = starts.iter().map(reference).collect();
        let sides = |a: &Reference| {
            references
                .iter()
                .map(|b| a.sketch.gap(&b.sketch.at(&a.sketch)))
                .collect()
        };
        let sides: Vec<Vec<Gap>> = references.iter().map(sides).collect();
        let gaps = (0..count)
            .map(|a| {
                (0..count)
                    .map(|b| sides[a][b].with(sides[b][a]).mean)
                    .collect()
            })
            .collect();
        Self {
            preprocessor,
            references,
            gaps,
            starts,
            length,
            windows: total as f64 / length as f64,
        }
    }

    /// Each reference, with the indices of those that it hardly overlaps, if there are any. Comparing
    /// it with them shows how far a normal window is from the baseline.
    pub(super) fn folds(&self) -> impl Iterator<Item = (&Reference, Vec<usize>)> {
        let apart = self.length - self.length / 16;
        let others = move |&start: &usize| {
            let indices = 0..self.starts.len();
            indices
                .filter(|&other| start.abs_diff(self.starts[other]) >= apart)
                .collect::<Vec<_>>()
        };
        self.references
            .iter()
            .zip(self.starts.iter().map(others))
            .filter(|(_, others)| !others.is_empty())
    }

    /// Compares a window, given as preprocessed points, with all references.
    pub(super) fn observe(&self, points: &Cloud, shape: Shape, settings: &Settings) -> Observation {
        let sketch = sketch(&self.preprocessor, points, settings);
        let all: Vec<usize> = (0..self.references.len()).collect();
        Observation {
            nearest: self.nearest(&sketch, &all),
            sketch,
            shape,
        }
    }
}
