//! The coordinates in which a stream is looked at: scaled channels, embedded if there is only one.
//!
//! A frame is learnt with the baseline and then frozen, or a change would rescale itself away.

mod embedding;
mod spread;
mod wander;

pub use embedding::Embedding;
pub(super) use spread::Spread;

use super::{Embed, Scale, Settings};
use crate::geometry::{Cloud, order};

/// Values are clamped to this, which is safe to square and an outlier all the same.
const FARTHEST: f64 = 1e100;
/// How much an embedded point's level counts in a score, beside its waveform. Levels wander in
/// healthy signals, and an embedding repeats the level in every coordinate.
const LEVEL_EMPHASIS: f64 = 0.2;
/// The wander at which a channel counts half in a score. A channel such as a temperature, which
/// wanders more, is bound to leave its baseline.
const RESTLESS: f64 = 0.2;
/// The least that a wandering channel counts in a score.
const LEAST_EMPHASIS: f64 = 1.0 / 50.0;

#[derive(Clone, Debug, PartialEq)]
struct Axis {
    centre: f64,
    unit: f64,
    /// What a score multiplies the scaled channel by.
    emphasis: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Frame {
    axes: Vec<Axis>,
    embedding: Embedding,
    detrend: Option<usize>,
    budget: f64,
    /// That of the steadiest channel.
    pub(super) wander: f64,
}

/// A window in a frame.
pub(super) struct Framed {
    pub(super) points: Cloud,
    /// Samples that were bridged before embedding.
    pub(super) spikes: usize,
}

/// The values of each channel, safe to compute with.
pub(super) fn channels(samples: &Cloud) -> Vec<Vec<f64>> {
    let channel = |axis: usize| {
        samples
            .points()
            .map(|sample| sample[axis].clamp(-FARTHEST, FARTHEST))
            .collect()
    };
    (0..samples.dim()).map(channel).collect()
}

impl Frame {
    /// Learns from at least one sample.
    pub(crate) fn learn(samples: &Cloud, settings: &Settings) -> Self {
        let budget = settings.analysis.outlier_budget;
        let mut frame = Self {
            axes: Vec::new(),
            embedding: Embedding::NONE,
            detrend: settings.detrend,
            budget,
            wander: f64::MAX,
        };
        for mut values in channels(samples) {
            if let Some(span) = frame.detrend {
                spread::remove_drift(&mut values, span);
            }
            let bulk = Spread::of(&values, budget);
            let unit = bulk.unit(&values);
            let wander = wander::wander(&values, settings.window, unit, budget);
            let emphasis = (1.0 + (wander / RESTLESS).powi(3))
                .recip()
                .max(LEAST_EMPHASIS);
            frame.wander = frame.wander.min(wander);
            frame.axes.push(Axis {
                centre: bulk.median,
                unit,
                emphasis,
            });
            frame.embedding = match settings.embed {
                Embed::Fixed { dim, lag } => Embedding { dim, lag },
                Embed::Auto if samples.dim() == 1 => {
                    spread::bridge_spikes(&mut values, budget);
                    values.iter_mut().for_each(|value| {
                        *value = ((*value - bulk.median) / unit).clamp(-2.0, 2.0)
                    });
                    Embedding::choose(&values, settings.reference_length())
                }
                Embed::Auto | Embed::Off => Embedding::NONE,
            };
        }
        let largest = |of: fn(&Axis) -> f64| frame.axes.iter().map(of).fold(0.0, f64::max);
        let (steadiest, widest) = (largest(|axis| axis.emphasis), largest(|axis| axis.unit));
        for axis in &mut frame.axes {
            match settings.scale {
                Scale::Robust => axis.emphasis /= steadiest,
                Scale::None => {
                    *axis = Axis {
                        centre: 0.0,
                        unit: 1.0,
                        emphasis: widest.recip().min(FARTHEST),
                    }
                }
            }
        }
        frame
    }

    pub(super) fn embedding(&self) -> Option<Embedding> {
        Some(self.embedding).filter(|embedding| embedding.dim > 1)
    }

    /// Whether a sample becomes the same point in every window.
    pub(super) fn is_pointwise(&self) -> bool {
        self.embedding().is_none() && self.detrend.is_none()
    }

    /// The change in a channel's own units that counts as 1 in a score.
    pub(super) fn notable_change(&self, channel: usize) -> f64 {
        self.axes[channel].unit / self.axes[channel].emphasis
    }

    pub(super) fn largest_emphasis(&self) -> f64 {
        self.axes
            .iter()
            .map(|axis| axis.emphasis)
            .fold(0.0, f64::max)
    }

    /// The same scale, with no embedding and no drift removed.
    pub(super) fn pointwise(&self) -> Self {
        Self {
            embedding: Embedding::NONE,
            detrend: None,
            ..self.clone()
        }
    }

    pub(super) fn apply(&self, samples: &Cloud) -> Framed {
        let (mut channels, mut spikes) = (channels(samples), 0);
        for (values, axis) in channels.iter_mut().zip(&self.axes) {
            if let Some(span) = self.detrend {
                spread::remove_drift(values, span);
            }
            if self.embedding().is_some() {
                spikes = spikes.max(spread::bridge_spikes(values, self.budget));
            }
            values.iter_mut().for_each(|value| {
                *value = ((*value - axis.centre) / axis.unit).clamp(-FARTHEST, FARTHEST)
            });
        }
        Framed {
            points: self.embedding.apply(&channels),
            spikes,
        }
    }

    /// Points as the support score sees them: with what wanders played down.
    pub(super) fn emphasise(&self, points: &Cloud) -> Cloud {
        let mut coordinates = points.coordinates().to_vec();

        for (values, axis) in coordinates
            .chunks_exact_mut(self.embedding.dim)
            .zip(self.axes.iter().cycle())
        {
            let level = if values.len() > 1 {
                (1.0 - LEVEL_EMPHASIS) * order::mean(values)
            } else {
                0.0
            };
            values.iter_mut().for_each(|value| {
                *value = ((*value - level) * axis.emphasis).clamp(-FARTHEST, FARTHEST)
            });
        }
        Cloud::from_flat(points.dim(), coordinates)
    }
}
