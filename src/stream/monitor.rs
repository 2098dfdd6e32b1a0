//! Turns a stream's windows into reports.

use std::sync::Arc;

use super::alert::{Alarm, Baseline, Explanation, Scores};
use super::frame::Frame;
use super::retune::Retuner;
use super::{Report, Settings, State, View, outliers};
use crate::analysis::{Analysis, Study};
use crate::weights::BlockIndex;

/// What a stream knows once it has warmed up.
#[derive(Clone, Debug, PartialEq)]
struct Watch {
    /// The samples before the baseline. It tells this baseline from one asked for later.
    baseline_from: u64,
    baseline: Baseline,
    alarm: Alarm,
}

/// Everything that a stream remembers from one update to the next.
pub(crate) struct Monitor {
    name: String,
    pub(super) settings: Settings,
    retuner: Retuner,
    watch: Option<Watch>,
    index: BlockIndex,
}

impl Monitor {
    pub(crate) fn new(name: String, mut settings: Settings) -> Self {
        settings.analysis.frugal = true;
        Self {
            name,
            settings,
            retuner: Retuner::default(),
            watch: None,
            index: BlockIndex::sliding(),
        }
    }

    pub(crate) fn frame(&self) -> Option<Arc<Frame>> {
        self.watch
            .as_ref()
            .map(|watch| watch.baseline.frame.clone())
    }

    /// The sample after which a new baseline should start, if the last update found that a change
    /// has lasted long enough to be the new normal.
    pub(crate) fn wants_baseline(&self) -> Option<u64> {
        let alarm = &self.watch.as_ref()?.alarm;
        (alarm.lasted()? >= self.settings.relearn_after?).then_some(alarm.seq())
    }

    pub(crate) fn update(&mut self, view: &View) -> Report {
        let Self {
            name,
            settings,
            retuner,
            watch,
            index,
        } = self;
        watch.take_if(|watch| watch.baseline_from != view.baseline_from);
        if let Some(samples) = &view.baseline {
            let baseline = Baseline::learn(samples, settings);
            *watch = Some(Watch {
                baseline_from: view.baseline_from,
                baseline,
                alarm: Alarm::default(),
            });
        }
        // Until the baseline is in, each window is scaled by itself.
        let frame = watch.as_ref().map_or_else(
            || Arc::new(Frame::learn(&view.samples, settings)),
            |watch| watch.baseline.frame.clone(),
        );
        if watch.is_none() || view.baseline.is_some() || !frame.is_pointwise() {
            *index = BlockIndex::sliding();
        }
        let framed = frame.apply(&view.samples);
        let (points, window) = (&framed.points, view.samples.len());
        let mut report = Report {
            stream: name.clone(),
            seq: view.seq,
            analysis: Analysis::empty(settings.analysis.power),
            state: State::Warming,
            score: 0.0,
            scores: Scores::default(),
            outliers: 0.0,
            warmup: (view.seq.saturating_sub(view.baseline_from) as f64
                / settings.baseline() as f64)
                .min(1.0),
            embedding: frame.embedding(),
            explanation: None,
        };
        if points.len() == 0 {
            return report;
        }

        let mut study = Study::new(points, view.seq - window as u64, &settings.analysis, index);
        if view.scheduled {
            retuner.update(&mut study, view.seq, settings);
        }
        let (q, ladder) = retuner.current(&study);
        report.analysis = study.conclude(q, ladder);
        let far = outliers::share(study.typical_weights(), settings.analysis.outlier_budget);
        report.outliers = (far + framed.spikes as f64 / window as f64).min(1.0);

        if let Some(Watch {
            baseline, alarm, ..
        }) = watch
        {
            let shape = study.shape();
            let comparison = baseline.compare(points, &shape, settings);
            (report.scores, report.score) = (comparison.scores, comparison.scores.max());
            if view.scheduled {
                alarm.observe(
                    report.score,
                    view.seq,
                    view.seq + 1 - comparison.changed(points.len()),
                    window,
                );
            }
            let explain = |since| {
                Explanation::new(
                    baseline,
                    &comparison,
                    &view.samples,
                    shape.features,
                    since,
                    settings,
                )
            };
            report.explanation = alarm.since().map(explain);
            report.state = if report.explanation.is_some() {
                State::Alert
            } else {
                State::Ok
            };
        }
        report
    }
}
