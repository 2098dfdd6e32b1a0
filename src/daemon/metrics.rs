//! The Prometheus metrics.
//!
//! Those of a stream are read off the board at each scrape, so they vanish with the stream.

use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    TextEncoder,
};

use super::board::Status;
use crate::analysis::Analysis;
use crate::formats::Reason;
use crate::persistence::ByDimension;
use crate::stream::{Report, Scores, State};

/// Gives a stream's value, or nothing where the series should be absent.
#[derive(Clone, Copy)]
enum Source {
    Counter(fn(&Status) -> u64),
    Gauge(fn(&Status, &Report) -> Option<f64>),
    /// One gauge for each homological dimension.
    ByDimension(fn(&Analysis) -> ByDimension<f64>),
    /// One gauge for each state, of which one is 1.
    ByState,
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
        Source::Gauge(|status, report| Some(status.points.saturating_sub(report.seq) as f64)),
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
        "alert",
        "1 while the stream is alerting.",
        Source::Gauge(|_, report| Some(f64::from(report.state == State::Alert))),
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

fn is_scored(report: &Report) -> bool {
    matches!(report.state, State::Ok | State::Alert)
}

pub(super) struct Metrics {
    registry: Registry,
    /// In the order of [`Reason::LABELS`].
    pub(super) rejected: Vec<IntCounter>,
    pub(super) update_duration: Histogram,
    pub(super) connections: IntGauge,
    pub(super) connections_refused: IntCounter,
    pub(super) damaged: IntCounter,
    pub(super) write_failures: IntCounter,
    pub(super) gaps: IntCounter,
    pub(super) workers: IntGauge,
    pub(super) assigned: IntGauge,
    pub(super) ready: IntGaugeVec,
    streams: IntGauge,
}

impl Metrics {
    pub(super) fn new() -> prometheus::Result<Self> {
        let registry = Registry::new_custom(Some("shapewatch".to_owned()), None)?;
        macro_rules! registered {
            ($metric:expr) => {{
                let metric = $metric?;
                registry.register(Box::new(metric.clone()))?;
                metric
            }};
        }
        let rejected = registered!(IntCounterVec::new(
            Opts::new("rejected_total", "Input lines refused."),
            &["reason"]
        ));
        let duration = HistogramOpts::new("update_duration_seconds", "Time to compute one update.");
        let version =
            Opts::new("build_info", "Always 1.").const_label("version", env!("CARGO_PKG_VERSION"));
        registered!(IntGauge::with_opts(version)).set(1);
        Ok(Self {
            rejected: Reason::LABELS
                .iter()
                .map(|reason| rejected.with_label_values(&[reason]))
                .collect(),
            update_duration: registered!(Histogram::with_opts(
                duration.buckets(prometheus::exponential_buckets(0.00025, 2.0, 17)?)
            )),
            connections: registered!(IntGauge::new("connections", "Open connections.")),
            connections_refused: registered!(IntCounter::new(
                "connections_refused_total",
                "Connections turned away."
            )),
            damaged: registered!(IntCounter::new(
                "state_damaged_total",
                "Damaged files or checkpoints found."
            )),
            write_failures: registered!(IntCounter::new(
                "state_write_failures_total",
                "Failed writes to the state folder."
            )),
            gaps: registered!(IntCounter::new(
                "retention_gaps_total",
                "Times that NATS had dropped messages which a stream had not read past."
            )),
            workers: registered!(IntGauge::new(
                "workers",
                "Workers that share streams with this one, itself included."
            )),
            assigned: registered!(IntGauge::new(
                "streams_assigned",
                "Streams that are this worker's share."
            )),
            ready: registered!(IntGaugeVec::new(
                Opts::new("ready", "1 while a broker or the state folder is usable."),
                &["part"]
            )),
            streams: registered!(IntGauge::new("streams", "Streams being watched.")),
            registry,
        })
    }

    pub(super) fn render(&self, statuses: &[(String, Status)]) -> prometheus::Result<String> {
        self.streams.set(statuses.len() as i64);
        let mut families = self.registry.gather();
        let fixed = STREAM_METRICS
            .iter()
            .map(|&(name, help, source)| (name.to_owned(), help, source));
        let scores = Scores::KINDS
            .iter()
            .enumerate()
            .map(|(index, &(name, help))| (format!("{name}_score"), help, Source::Score(index)));
        for (name, help, source) in fixed.chain(scores) {
            let mut family = MetricFamily::default();
            family.set_name(format!("shapewatch_{name}"));
            family.set_help(help.to_owned());
            family.set_field_type(if let Source::Counter(_) = source {
                MetricType::COUNTER
            } else {
                MetricType::GAUGE
            });
            for (stream, status) in statuses {
                source.collect(stream, status, family.mut_metric());
            }
            families.extend((!family.get_metric().is_empty()).then_some(family));
        }
        TextEncoder::new().encode_to_string(&families)
    }
}

impl Source {
    fn collect(&self, stream: &str, status: &Status, out: &mut Vec<Metric>) {
        let stream = ("stream", stream);
        match (self, &status.report) {
            (Self::Counter(count), _) => out.push(series(&[stream], count(status) as f64)),
            (Self::Gauge(value), Some(report)) => {
                out.extend(value(status, report).map(|value| series(&[stream], value)))
            }
            (Self::ByDimension(value), Some(report)) => {
                let ByDimension { h0, h1 } = value(&report.analysis);
                out.extend(
                    [("0", h0), ("1", h1)]
                        .map(|(dim, value)| series(&[stream, ("dim", dim)], value)),
                );
            }
            (Self::ByState, Some(report)) => {
                out.extend(State::ALL.map(|state| {
                    series(
                        &[stream, ("state", state.name())],
                        f64::from(state == report.state),
                    )
                }));
            }
            (Self::Score(index), Some(report)) if is_scored(report) => {
                out.push(series(&[stream], report.scores.values()[*index]))
            }
            _ => {}
        }
    }
}

/// The family's type decides whether the counter or the gauge is written.
fn series(labels: &[(&str, &str)], value: f64) -> Metric {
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
