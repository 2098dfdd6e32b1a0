//! What is normal for a stream, and how far a window is from it.
//!
//! The baseline is kept as separate reference windows, and a window is compared with the nearest.
//! So a normal state may have several modes. The alarm levels come from comparing each reference
//! in the same way with those that it does not overlap.

use std::sync::Arc;

use super::Scores;
use super::support::{Gap, Sketch};
use crate::analysis::{Analyzer, Shape};
use crate::geometry::{Cloud, order};
use crate::stream::Settings;
use crate::stream::preprocess::{self, Preprocessor, Spread};
use crate::weights::BlockIndex;

/// The support's alarm level is this many standard errors above the usual gap, times a [`margin`].
const ERRORS: f64 = 3.0;
/// The least alarm level, in units of the channels' spread, for signals that repeat exactly.
const MIN_GAP: f64 = 0.01;
/// The references that are compared in full, of those that look nearest from the window's side.
const SHORTLIST: usize = 3;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Reference {
    sketch: Sketch,
    pub(super) shape: Shape,
    /// In the channels' own units.
    pub(super) spreads: Vec<Spread>,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::stream) struct Baseline {
    pub(in crate::stream) preprocessor: Arc<Preprocessor>,
    pub(super) references: Vec<Reference>,
    /// The support gap between any two references.
    gaps: Vec<Vec<f64>>,
    levels: Scores,
}

/// How a window compares with its nearest reference.
pub(in crate::stream) struct Comparison {
    pub(in crate::stream) scores: Scores,
    pub(super) nearest: usize,
    /// The share of the window that came before its most marked change.
    onset: f64,
}

impl Comparison {
    /// How many of the window's `n` points came after that change: at least one.
    pub(in crate::stream) fn changed(&self, n: usize) -> u64 {
        n as u64 - (self.onset * n as f64) as u64
    }
}

struct Match {
    reference: usize,
    gap: Gap,
    /// Whether the window is best explained as a switch from one mode to another.
    is_switch: bool,
    /// The reference's function at the window's probes.
    weights: Vec<f64>,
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
    pub(in crate::stream) fn learn(samples: &Cloud, settings: &Settings) -> Self {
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
        let margin = margin(preprocessor.drift, total as f64 / length as f64);
        let mut baseline = Self {
            preprocessor,
            references,
            gaps,
            levels: Scores::default(),
        };
        baseline.calibrate(margin, |a, b| {
            starts[a].abs_diff(starts[b]) >= length - length / 16
        });
        baseline
    }

    fn calibrate(&mut self, margin: f64, are_separate: impl Fn(usize, usize) -> bool) {
        let (mut gaps, mut errors, mut shapes) = (Vec::new(), Vec::new(), Vec::new());
        for (index, reference) in self.references.iter().enumerate() {
            let others: Vec<usize> = (0..self.references.len())
                .filter(|&other| are_separate(index, other))
                .collect();
            if !others.is_empty() {
                let found = self.nearest(&reference.sketch, &others);
                gaps.push(found.gap.mean);
                errors.push(found.gap.error);
                shapes.push(self.shape_distance(&reference.shape, others));
            }
        }
        // A mode seen only once has no match, and must not deafen the detector.
        let usual = |values: &[f64]| {
            let cap = 3.0 * order::median(values);
            order::mean(
                &values
                    .iter()
                    .map(|value| value.min(cap))
                    .collect::<Vec<_>>(),
            )
        };
        let support = (margin * (usual(&gaps) + ERRORS * usual(&errors))).max(MIN_GAP);
        // The bottleneck distance is a maximum, with a long tail, so it gets a wide berth.
        let noise = self
            .references
            .iter()
            .map(|reference| reference.shape.noise.h0)
            .fold(0.0, f64::max);
        let least = MIN_GAP / self.preprocessor.largest_emphasis();
        let shape = (4.0 * usual(&shapes)).max(1.5 * noise).max(least);
        self.levels = Scores { shape, support };
    }

    /// Chance gaps grow with the weights. So where modes differ much in density, the looser ones
    /// get a higher alarm level.
    fn looseness(&self, reference: usize) -> f64 {
        let weights: Vec<f64> = self
            .references
            .iter()
            .map(|reference| order::median(&reference.sketch.weights) + MIN_GAP)
            .collect();
        let [least, most] = order::quantiles(&weights, [0.0, 1.0]);
        if most > 2.0 * least {
            (weights[reference] / order::mean(&weights)).max(1.0)
        } else {
            1.0
        }
    }

    fn shape_distance(&self, shape: &Shape, among: impl IntoIterator<Item = usize>) -> f64 {
        among.into_iter().fold(f64::MAX, |least, index| {
            self.references[index]
                .shape
                .diagram
                .distance_below(&shape.diagram, least)
        })
    }

    fn nearest(&self, window: &Sketch, among: &[usize]) -> Match {
        let seen = among.iter().map(|&reference| {
            let weights = self.references[reference].sketch.at(window);
            Match {
                reference,
                gap: window.gap(&weights),
                is_switch: false,
                weights,
            }
        });
        let mut seen: Vec<Match> = seen.collect();
        seen.sort_by(|a, b| a.gap.mean.total_cmp(&b.gap.mean));
        let switch = best_switch(&seen);
        seen.truncate(SHORTLIST);
        for found in &mut seen {
            let reference = &self.references[found.reference].sketch;
            found.gap = found.gap.with(reference.gap(&window.at(reference)));
        }
        let mut best = seen
            .into_iter()
            .min_by(|a, b| a.gap.mean.total_cmp(&b.gap.mean))
            .expect("there are references");

        if let Some((before, after, share)) = switch {
            let gap = window.compare(
                &self.references[before]
                    .sketch
                    .splice(&self.references[after].sketch, share),
            );
            let gap = if gap.mean < best.gap.mean {
                gap
            } else {
                best.gap
            };
            if self.gaps[before][after] > 3.0 * gap.mean {
                // Each mode has only a part of the points, so chance gaps are wider.
                (best.gap, best.is_switch) = (
                    Gap {
                        mean: gap.mean / 2.0,
                        ..gap
                    },
                    true,
                );
            }
        }
        best
    }

    pub(in crate::stream) fn compare(
        &self,
        points: &Cloud,
        shape: &Shape,
        settings: &Settings,
    ) -> Comparison {
        let window = sketch(&self.preprocessor, points, settings);
        let all: Vec<usize> = (0..self.references.len()).collect();
        let found = self.nearest(&window, &all);
        let score =
            |distance: f64, level: f64| (distance / level * settings.sensitivity).min(f64::MAX);
        let support = score(
            found.gap.mean,
            self.levels.support * self.looseness(found.reference),
        );
        let shape = score(
            self.shape_distance(shape, [found.reference].into_iter().chain(all)),
            self.levels.shape,
        );
        // Halfway between two modes a window has the shape of neither.
        let shape = if found.is_switch {
            shape.min(support)
        } else {
            shape
        };
        Comparison {
            scores: Scores { shape, support },
            nearest: found.reference,
            onset: onset(&window.weights, &found.weights),
        }
    }
}

/// Room for what a baseline of so many `windows` has not seen.
///
/// Where even the steadiest channel drifts, a window holds few independent values, and chance gaps
/// have a long tail. A baseline of three windows needs no extra room: each reference then has so
/// few others to match that the usual gap is overstated.
fn margin(drift: f64, windows: f64) -> f64 {
    1.1 + 4.0 * drift.min(0.15) * (1.0 - 3.0 / windows).max(0.0)
}

/// The two references that lie closest to the window's earlier and later probes, and the share of
/// the earlier, if together they lie clearly closer than either alone.
fn best_switch(seen: &[Match]) -> Option<(usize, usize, f64)> {
    let probes = seen[0].weights.len();
    // Logarithms keep one far probe from deciding.
    let running_sums = |found: &Match| {
        let sums = found.weights.iter().scan(0.0, |sum, weight| {
            *sum += (weight + MIN_GAP).ln();
            Some(*sum)
        });
        (
            found.reference,
            [0.0].into_iter().chain(sums).collect::<Vec<f64>>(),
        )
    };
    let sums: Vec<_> = seen.iter().map(running_sums).collect();
    let closest = |from: usize, to: usize| {
        let costs = sums
            .iter()
            .map(|(reference, sums)| (sums[to] - sums[from], *reference));
        costs
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .expect("there are references")
    };
    let cuts = (0..probes).map(|cut| (closest(0, cut), closest(cut, probes), cut));
    let (before, after, cut) = cuts
        .min_by(|a, b| (a.0.0 + a.1.0).total_cmp(&(b.0.0 + b.1.0)))
        .expect("there are probes");
    let pair = sums
        .iter()
        .filter(|(reference, _)| [before.1, after.1].contains(reference));
    let alone = pair.map(|(_, sums)| sums[probes]).fold(f64::MAX, f64::min);
    (alone - (before.0 + after.0) > 0.03 * probes as f64).then_some((
        before.1,
        after.1,
        cut as f64 / probes as f64,
    ))
}

/// Where, as a share of the window, its probes start to look stranger to the reference.
fn onset(own: &[f64], reference: &[f64]) -> f64 {
    let strangeness = own
        .iter()
        .zip(reference)
        .map(|(own, reference)| (reference - own) / (reference + own + MIN_GAP));
    let strangeness: Vec<f64> = strangeness.collect();
    let (mean, n) = (order::mean(&strangeness), own.len() as f64);
    let (mut sum, mut best) = (0.0, (0.0, 0.0));
    for (before, value) in (1..own.len()).map(|count| count as f64).zip(strangeness) {
        sum += mean - value;
        let contrast = sum / (before * (n - before)).sqrt();
        if contrast > best.0 {
            best = (contrast, before / n);
        }
    }
    best.1
}
