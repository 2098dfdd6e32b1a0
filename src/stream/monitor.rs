//! Turns a stream's windows into reports.

use std::sync::Arc;

use super::alert::{Alarm, Explanation};
use super::baseline::Baseline;
use super::detectors::{Detectors, Scores};
use super::events::{EventDetector, EventInput, EventOutput, EventState};
use super::preprocess::Preprocessor;
use super::retune::Retuner;
use super::{Report, Settings, State, View, Window, outliers};
use crate::analysis::{Analysis, Analyzer};
use crate::geometry::Cloud;
use crate::weights::BlockIndex;

/// What one update leaves for the next, beyond what follows from the baseline's samples.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct DetectorState {
    pub(crate) retuner: Retuner,
    pub(crate) alarm: Alarm,
    /// The samples before the baseline that `alarm` belongs to.
    pub(crate) baseline_from: u64,
}

impl DetectorState {
    pub(crate) fn forget_alarm(&mut self) {
        self.alarm = Alarm::default();
    }

    pub(crate) fn forget_tuning(&mut self) {
        self.retuner = Retuner::default();
    }

    /// Whether a detector state that was read from storage can be that of a stream with `seq` samples.
    pub(crate) fn is_valid(&self, seq: u64) -> bool {
        self.retuner.is_valid() && self.alarm.seq() <= seq
    }
}

pub(crate) struct Monitor {
    name: String,
    pub(super) settings: Settings,
    detector_state: DetectorState,
    baseline: Option<(Baseline, Detectors)>,
    index: BlockIndex,
    events: EventDetector,
    /// Whether reports leave out the diagram and Q, which no episode depends on.
    pub(super) skips_diagrams: bool,
}

impl Monitor {
    pub(crate) fn new(name: String, mut settings: Settings, detector_state: DetectorState) -> Self {
        settings.analysis.counts_on_landmarks = true;
        Self {
            name,
            settings,
            detector_state,
            baseline: None,
            index: BlockIndex::sliding(),
            events: EventDetector::new(EventState::default()),
            skips_diagrams: false,
        }
    }

    pub(crate) fn detector_state(&self) -> &DetectorState {
        &self.detector_state
    }

    /// What [`Self::judge`] needs for the samples up to `seq`, if any of them wait.
    pub(crate) fn event_input(&self, window: &Window, seq: u64) -> Option<EventInput> {
        self.events.input(window, seq)
    }

    pub(crate) fn judge(&mut self, input: &EventInput) -> EventOutput {
        self.events.judge(input, &self.name, &self.settings)
    }

    pub(crate) fn preprocessor(&self) -> Option<Arc<Preprocessor>> {
        self.baseline
            .as_ref()
            .map(|(baseline, _)| baseline.preprocessor.clone())
    }

    /// The sample after which a new baseline should start, if the last update found that a change
    /// has lasted long enough to be the new normal.
    pub(crate) fn wants_baseline(&self) -> Option<u64> {
        let alarm = &self.detector_state.alarm;
        (alarm.lasted()? >= self.settings.relearn_after?).then_some(alarm.seq())
    }

    /// Brings the baseline in line with the view's, and gives the preprocessor to apply to the view.
    fn learn(&mut self, view: &View) -> Arc<Preprocessor> {
        if std::mem::replace(&mut self.detector_state.baseline_from, view.baseline_from)
            != view.baseline_from
        {
            (self.baseline, self.detector_state.alarm) = (None, Alarm::default());
        }
        if !self
            .baseline
            .as_ref()
            .is_some_and(|(baseline, _)| baseline.preprocessor.is_pointwise())
        {
            self.index = BlockIndex::sliding();
        }
        if let (None, Some(values)) = (&self.baseline, &view.baseline) {
            let samples = Cloud::from_flat(view.samples.dim(), values.to_vec());
            let baseline = Baseline::learn(&samples, &self.settings);
            let detectors = Detectors::calibrate(&baseline);
            self.baseline = Some((baseline, detectors));
        }
        // Until the baseline is in, each window is scaled by itself.
        self.preprocessor()
            .unwrap_or_else(|| Arc::new(Preprocessor::learn(&view.samples, &self.settings)))
    }

    pub(crate) fn update(&mut self, view: &View) -> Report {
        let preprocessor = self.learn(view);
        let Self {
            name,
            settings,
            detector_state: DetectorState { retuner, alarm, .. },
            baseline,
            index,
            events,
            skips_diagrams,
        } = self;
        let preprocessed = preprocessor.apply(&view.samples);
        let (points, window) = (&preprocessed.points, view.samples.len());
        let mut report = Report {
            stream: name.clone(),
            seq: view.seq,
            channels: (0..view.samples.dim())
                .map(|channel| settings.channel_name(channel))
                .collect(),
            event: settings.events.then(|| events.state.status()),
            analysis: Analysis::empty(settings.analysis.power),
            state: State::Warming,
            score: 0.0,
            scores: Scores::default(),
            outliers: 0.0,
            warmup: (view.seq.saturating_sub(view.baseline_from) as f64
                / settings.baseline() as f64)
                .min(1.0),
            embedding: preprocessor.embedding(),
            explanation: None,
        };
        if points.len() == 0 {
            return report;
        }

        let mut analyzer =
            Analyzer::new(points, view.seq - window as u64, &settings.analysis, index);
        if !*skips_diagrams {
            if view.scheduled {
                retuner.update(&mut analyzer, view.seq, settings);
            }
            let (q, ladder) = retuner.current(&analyzer);
            report.analysis = analyzer.analysis_at(q, ladder);
            let far = outliers::share(analyzer.typical_weights(), settings.analysis.outlier_budget);
            report.outliers = (far + preprocessed.spikes as f64 / window as f64).min(1.0);
        }

        // A window is short of its length here only after the setting has grown.
        if let Some((baseline, detectors)) = baseline.as_ref().filter(|_| window == settings.window)
        {
            let observed = baseline.observe(points, analyzer.shape(), settings);
            report.scores = detectors.score(baseline, &observed, settings);
            report.score = report.scores.max();
            if view.scheduled {
                let changed = observed.nearest.changed(&observed.sketch, points.len());
                alarm.observe(report.score, view.seq, view.seq + 1 - changed, window);
            }
            let explain = |since: u64| {
                // Early in a change, the samples from before it would hide which channels moved.
                let changed = (view.seq + 1)
                    .saturating_sub(since)
                    .clamp(window.div_ceil(4) as u64, window as u64);
                let samples = view.samples.select(window - changed as usize..window);
                Explanation::new(baseline, &observed, &samples, since, settings)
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
