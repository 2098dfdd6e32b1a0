//! The half of a stream that computes: it turns windows into reports, and samples into episodes.

use std::sync::Arc;

use super::change::{ChangeDetector, ChangeState};
use super::detectors::Scores;
use super::events::{EventDetector, EventInput, EventOutput, EventState};
use super::preprocess::{ChannelKind, Preprocessor};
use super::retune::Retuner;
use super::{ChannelNote, ChannelStatus, Episode, Report, Settings, State, View, Window, outliers};
use crate::analysis::{Analysis, Analyzer, Landmarks};
use crate::weights::BlockIndex;

/// The default number of vertices in a slow stream's diagram. A day of minutes then costs what a default window does.
const SLOW_LANDMARKS: usize = 500;

/// What one update leaves for the next, beyond what follows from the baseline's samples.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct DetectorState {
    pub(crate) retuner: Retuner,
    pub(crate) change: ChangeState,
}

impl DetectorState {
    /// Whether a state that was read from storage can be that of a stream with `seq` samples.
    pub(crate) fn is_valid(&self, seq: u64) -> bool {
        self.retuner.is_valid() && self.change.is_valid(seq)
    }
}

pub(crate) struct Monitor {
    name: String,
    pub(super) settings: Settings,
    retuner: Retuner,
    index: BlockIndex,
    /// Whether the window that `index` was last used on lacked a reading.
    had_gaps: bool,
    change: ChangeDetector,
    events: EventDetector,
    /// Whether reports leave out the diagram, Q and the outliers, which no episode depends on.
    pub(crate) skips_diagrams: bool,
}

impl Monitor {
    pub(crate) fn new(
        name: String,
        mut settings: Settings,
        state: DetectorState,
        events: EventState,
    ) -> Self {
        settings.analysis.counts_on_landmarks = true;
        if settings.is_slow() && settings.analysis.landmarks == Landmarks::Auto {
            settings.analysis.landmarks = Landmarks::Count(SLOW_LANDMARKS);
        }
        Self {
            change: ChangeDetector::new(name.clone(), state.change),
            name,
            settings,
            retuner: state.retuner,
            index: BlockIndex::sliding(),
            had_gaps: false,
            events: EventDetector::new(events),
            skips_diagrams: false,
        }
    }

    /// Forgets all that it has learnt, for a stream that starts again with these channels.
    pub(super) fn restart(&mut self, channels: Vec<String>) {
        let settings = Settings {
            channels,
            ..self.settings.clone()
        };
        *self = Self {
            skips_diagrams: self.skips_diagrams,
            ..Self::new(
                self.name.clone(),
                settings,
                DetectorState::default(),
                EventState::default(),
            )
        };
    }

    pub(crate) fn detector_state(&self) -> DetectorState {
        DetectorState {
            retuner: self.retuner.clone(),
            change: self.change.state.clone(),
        }
    }

    pub(crate) fn event_state(&self) -> &EventState {
        &self.events.state
    }

    pub(crate) fn preprocessor(&self) -> Option<Arc<Preprocessor>> {
        self.change.preprocessor()
    }

    /// The sample after which a new baseline should start, if the last update asks for one.
    pub(crate) fn wants_baseline(&self) -> Option<u64> {
        self.change.wants_baseline(&self.settings)
    }

    /// What [`Self::judge`] needs for the samples up to `seq`, if any of them wait.
    pub(crate) fn event_input(&self, window: &Window, seq: u64) -> Option<EventInput> {
        self.events.input(window, seq)
    }

    /// Looks for events. Call it for the samples of a view before that view's update.
    pub(crate) fn judge(&mut self, input: &EventInput) -> EventOutput {
        let output = self.events.judge(input, &self.name, &self.settings);
        EventOutput {
            episodes: self.labelled(output.episodes),
            ..output
        }
    }

    fn labelled(&self, mut episodes: Vec<Episode>) -> Vec<Episode> {
        for episode in &mut episodes {
            episode.labels.clone_from(&self.settings.labels);
        }
        episodes
    }

    /// Gives the report on a view, and the changes that have started, grown or ended.
    pub(crate) fn update(&mut self, view: &View) -> (Report, Vec<Episode>) {
        let report = self.report(view);
        let news = std::mem::take(&mut self.change.news);
        (report, self.labelled(news))
    }

    fn report(&mut self, view: &View) -> Report {
        let (settings, window) = (&self.settings, view.samples.len());
        let mut report = Report {
            stream: self.name.clone(),
            labels: settings.labels.clone(),
            seq: view.seq,
            time: view.timeline.time(view.seq),
            channels: settings.channel_names(view.samples.dim()),
            notes: Vec::new(),
            analysis: Analysis::empty(settings.analysis.power),
            state: State::Warming,
            score: 0.0,
            scores: Scores::default(),
            drift: 0.0,
            event: settings.events.then(|| self.events.state.status()),
            outliers: 0.0,
            warmup: (view.seq.saturating_sub(view.baseline_from) as f64
                / settings.baseline() as f64)
                .min(1.0),
            embedding: None,
            explanation: None,
        };
        // The first step may take minutes to close.
        if window == 0 {
            return report;
        }
        let is_relearnt = self.change.learn(view, settings);
        let learnt = self.change.preprocessor();
        // The index keeps points from one window to the next, so they must stay the same.
        let has_gaps = view
            .samples
            .coordinates()
            .iter()
            .any(|value| value.is_nan());
        if is_relearnt
            || std::mem::replace(&mut self.had_gaps, has_gaps)
            || has_gaps
            || !learnt.as_ref().is_some_and(|learnt| learnt.is_pointwise())
        {
            self.index = BlockIndex::sliding();
        }
        // Until the baseline is in, each window is scaled by itself.
        let preprocessor =
            learnt.unwrap_or_else(|| Arc::new(Preprocessor::learn(&view.samples, settings)));
        let preprocessed = preprocessor.apply(&view.samples);
        report.notes = notes(view, &preprocessor, settings);
        report.embedding = preprocessor.embedding();
        let breaks = view.timeline.breaks(view.seq - window as u64);
        let unbroken = report
            .embedding
            .and_then(|embedding| embedding.without_breaks(&preprocessed.points, &breaks));
        let points = unbroken.as_ref().unwrap_or(&preprocessed.points);
        if points.len() == 0 {
            return report;
        }

        let mut analyzer = Analyzer::new(
            points,
            view.seq - window as u64,
            &settings.analysis,
            &mut self.index,
        );
        if !self.skips_diagrams {
            // A slow stream can afford to tune Q for each report. No report then depends on an earlier
            // diagram, so those of history can be left out.
            let mut fresh = Retuner::default();
            let retuner = if settings.is_slow() {
                &mut fresh
            } else {
                &mut self.retuner
            };
            if view.scheduled || settings.is_slow() {
                retuner.update(&mut analyzer, view.seq, settings);
            }
            let (q, ladder) = retuner.current(&analyzer);
            report.analysis = analyzer.analysis_at(q, ladder);
            let far = outliers::share(analyzer.typical_weights(), settings.analysis.outlier_budget);
            report.outliers = (far + preprocessed.spikes as f64 / window as f64).min(1.0);
        }
        if let Some(verdict) = self.change.judge(view, points, settings) {
            (report.scores, report.score, report.drift) =
                (verdict.scores, verdict.scores.max(), verdict.drift);
            // A clump beyond the budget is light within its own window, and only the baseline shows it.
            // Once it is most of the window, it is the signal.
            if verdict.far_share < 0.5 {
                report.outliers = report.outliers.max(verdict.far_share);
            }
            report.state = if verdict.explanation.is_some() {
                State::Alert
            } else {
                State::Ok
            };
            report.explanation = verdict.explanation;
        }
        report
    }
}

fn notes(view: &View, preprocessor: &Preprocessor, settings: &Settings) -> Vec<ChannelNote> {
    let latest = view.samples.points().last().unwrap_or_default();
    let status = |channel: usize| match preprocessor.kind(channel) {
        _ if latest[channel].is_nan() || view.notes.blank_at.is_some() => {
            Some(ChannelStatus::Missing)
        }
        ChannelKind::Counter { .. } => Some(ChannelStatus::Counter),
        ChannelKind::Clock => Some(ChannelStatus::Clock),
        // A channel that is back after a gap stays missing until the window has moved past it.
        ChannelKind::Absent if view.samples.points().any(|sample| sample[channel].is_nan()) => {
            Some(ChannelStatus::Missing)
        }
        ChannelKind::Absent => Some(ChannelStatus::SetAside),
        ChannelKind::Gauge
        | ChannelKind::Flaky { .. }
        | ChannelKind::Angle { .. }
        | ChannelKind::Steady { .. } => None,
    };
    let channels = (0..latest.len()).filter_map(|channel| {
        status(channel).map(|status| (settings.channel_name(channel), status))
    });
    let fields = view
        .notes
        .set_aside
        .iter()
        .map(|(field, _)| (field.clone(), ChannelStatus::SetAside));
    channels
        .chain(fields)
        .map(|(channel, status)| ChannelNote { channel, status })
        .collect()
}
