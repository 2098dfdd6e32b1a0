//! The metrics that each stream has. To add one, add a row to the table.
//!
//! They are read from the stream's status at each scrape, so they vanish with the stream.

use std::collections::{BTreeMap, BTreeSet};

use strum::VariantArray;

use crate::analysis::Analysis;
use crate::daemon::names;
use crate::daemon::status::{EventSummary, StatusSnapshot};
use crate::persistence::ByDimension;
use crate::stream::{Report, Scores, State};
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

/// Gives a stream's value, or nothing where the series should be absent.
#[derive(Clone, Copy)]
enum Source {
    Counter(fn(&StatusSnapshot) -> u64),
    Gauge(fn(&StatusSnapshot, &Report) -> Option<f64>),
    /// These two are absent where events are turned off.
    EventCounter(fn(&EventSummary) -> u64),
    EventGauge(fn(&EventSummary) -> f64),
    /// One gauge for each homological dimension.
    ByDimension(fn(&Analysis) -> ByDimension<f64>),
    /// One gauge for each state, of which one is 1.
    ByState,
    /// A gauge of 1 for each of the report's notes on channels.
    ByNote,
    /// The score of the detector with this index in [`Scores::KINDS`].
    Score(usize),
}

const STREAM_METRICS: &[(&str, &str, Source)] = &[
    (
        "points_total",
        "Samples accepted.",
        Source::Counter(|status| status.points),
    ),
    (
        "updates_total",
        "Updates computed.",
        Source::Counter(|status| status.updates),
    ),
    (
        "updates_skipped_total",
        "Updates given up to catch up with newer samples.",
        Source::Counter(|status| status.skipped),
    ),
    (
        "update_failures_total",
        "Updates that failed.",
        Source::Counter(|status| status.failures),
    ),
    (
        "lag_samples",
        "Samples accepted since the end of the latest report.",
        Source::Gauge(|status, report| Some(status.seq.saturating_sub(report.seq) as f64)),
    ),
    (
        "blocks",
        "Q, the number of MoMDist blocks.",
        Source::Gauge(|_, report| Some(report.analysis.q as f64)),
    ),
    (
        "approximation",
        "Bound on the diagram's error from landmarks; 0 is exact.",
        Source::Gauge(|_, report| Some(report.analysis.approximation)),
    ),
    (
        "features",
        "Clusters (dim 0) and loops (dim 1) above the noise.",
        Source::ByDimension(|analysis| ByDimension {
            h0: analysis.features.h0 as f64,
            h1: analysis.features.h1 as f64,
        }),
    ),
    (
        "max_persistence",
        "Length of the longest finite bar.",
        Source::ByDimension(|analysis| analysis.diagram.max_persistence()),
    ),
    (
        "total_persistence",
        "Sum of the lengths of the finite bars.",
        Source::ByDimension(|analysis| analysis.total_persistence),
    ),
    (
        "persistence_entropy",
        "Entropy of the finite bars' lengths, in nats.",
        Source::ByDimension(|analysis| analysis.entropy),
    ),
    (
        "score",
        "Distance from the baseline; 1 is the alarm level. Absent while warming or stale.",
        Source::Gauge(|_, report| is_scored(report).then_some(report.score)),
    ),
    (
        "drift",
        "Distance from the first baseline, whatever was learnt since. Absent while warming or stale.",
        Source::Gauge(|_, report| is_scored(report).then_some(report.drift)),
    ),
    (
        "event",
        "1 while an event is going on.",
        Source::EventGauge(|events| f64::from(events.is_announced())),
    ),
    (
        "events_total",
        "Events raised.",
        Source::EventCounter(|events| events.count),
    ),
    (
        "event_score",
        "Highest event score of the last few minutes; 1 is the alarm level.",
        Source::EventGauge(EventSummary::recent_peak),
    ),
    (
        "event_samples_thinned_total",
        "Samples that came too fast to be judged in full for events.",
        Source::EventCounter(|events| events.thinned),
    ),
    (
        "alert",
        "1 from the start of an alert until it is known to be over.",
        Source::Gauge(|status, _| Some(f64::from(status.is_alerting))),
    ),
    (
        "alerts_total",
        "Alerts raised.",
        Source::Counter(|status| status.alerts),
    ),
    (
        "state",
        "1 for the state that the stream is in.",
        Source::ByState,
    ),
    (
        "channel_status",
        "1 for a channel that is missing, set aside, a clock or a counter.",
        Source::ByNote,
    ),
    (
        "warmup_ratio",
        "Share of the baseline that has arrived.",
        Source::Gauge(|_, report| Some(report.warmup)),
    ),
    (
        "outlier_ratio",
        "Share of the window that is outliers.",
        Source::Gauge(|_, report| Some(report.outliers)),
    ),
];

/// The metrics that a brief scrape keeps: those that the rules about a stream's alerts need.
const BRIEF: [&str; 6] = [
    "alert",
    "event",
    "events_total",
    "score",
    "state",
    "channel_status",
];

fn is_scored(report: &Report) -> bool {
    matches!(report.state, State::Ok | State::Alert)
}

/// The metrics of all streams. A metric that no stream has is left out.
pub(super) fn families(statuses: &[(String, StatusSnapshot)], is_brief: bool) -> Vec<MetricFamily> {
    let labels: Vec<_> = statuses
        .iter()
        .map(|(stream, status)| names::labels(stream, status.labels.as_deref()))
        .collect();
    let mut families = Vec::new();
    let fixed = STREAM_METRICS
        .iter()
        .map(|&(name, help, source)| (name.to_owned(), help, source));
    let scores = Scores::KINDS
        .iter()
        .enumerate()
        .map(|(index, &(name, help))| (format!("{name}_score"), help, Source::Score(index)));
    for (name, help, source) in fixed
        .chain(scores)
        .filter(|(name, ..)| !is_brief || BRIEF.contains(&&**name))
    {
        let mut family = MetricFamily::default();
        family.set_name(format!("shapewatch_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(
            if let Source::Counter(_) | Source::EventCounter(_) = source {
                MetricType::COUNTER
            } else {
                MetricType::GAUGE
            },
        );
        for ((_, status), labels) in statuses.iter().zip(&labels) {
            source.collect(labels, status, is_brief, family.mut_metric());
        }
        families.extend((!family.get_metric().is_empty()).then_some(family));
    }
    families
}

impl Source {
    fn collect(
        &self,
        common: &BTreeMap<String, &str>,
        status: &StatusSnapshot,
        is_brief: bool,
        out: &mut Vec<Metric>,
    ) {
        let series = |own: &[(&str, &str)], value| {
            let common = common.iter().map(|(name, value)| (&**name, *value));
            // The name goes first, where those who read a scrape look for it.
            let (name, others): (Vec<_>, Vec<_>) = common.partition(|(name, _)| *name == "stream");
            metric(&[&name, own, &others].concat(), value)
        };
        match (self, &status.report) {
            (Self::Counter(count), _) => out.push(series(&[], count(status) as f64)),
            (Self::EventCounter(count), _) => out.extend(
                status
                    .events
                    .map(|events| series(&[], count(&events) as f64)),
            ),
            (Self::EventGauge(value), _) => {
                out.extend(status.events.map(|events| series(&[], value(&events))))
            }
            (Self::Gauge(value), Some(report)) => {
                out.extend(value(status, report).map(|value| series(&[], value)))
            }
            (Self::ByDimension(value), Some(report)) => {
                let ByDimension { h0, h1 } = value(&report.analysis);
                out.extend(
                    [("0", h0), ("1", h1)].map(|(dim, value)| series(&[("dim", dim)], value)),
                );
            }
            (Self::ByState, Some(_)) => {
                out.extend(
                    State::VARIANTS
                        .iter()
                        .filter(|state| !is_brief || **state == State::Stale)
                        .map(|&state| {
                            series(&[("state", state.name())], f64::from(state == status.state))
                        }),
                );
            }
            (Self::ByNote, Some(report)) => {
                // Prometheus refuses a whole scrape for one repeated series, and a user may repeat a name.
                let labels: BTreeSet<(&str, &str)> = report
                    .notes
                    .iter()
                    .map(|note| (&*note.channel, note.status.into()))
                    .collect();
                out.extend(labels.into_iter().map(|(channel, status)| {
                    series(&[("channel", channel), ("status", status)], 1.0)
                }));
            }
            (Self::Score(index), Some(report)) if is_scored(report) => {
                out.push(series(&[], report.scores.values()[*index]))
            }
            _ => {}
        }
    }
}

/// The family's type decides whether the counter or the gauge is written.
fn metric(labels: &[(&str, &str)], value: f64) -> Metric {
    let pairs = labels.iter().map(|&(name, value)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.to_owned());
        pair.set_value(value.to_owned());
        pair
    });
    let (mut metric, mut counter, mut gauge) = (
        Metric::from_label(pairs.collect()),
        Counter::default(),
        Gauge::default(),
    );
    counter.set_value(value);
    gauge.set_value(value);
    metric.set_counter(counter);
    metric.set_gauge(gauge);
    metric
}
