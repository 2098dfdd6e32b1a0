//! A recording's signal, score and alerts over time.

use super::canvas::{BLUE, Canvas, FAINT, INK, Panel, RED};
use crate::geometry::order;
use crate::stream::{Report, State};

/// Columns of the plot. When they are full, neighbours are merged, so memory is bounded.
const COLUMNS: usize = 2048;
const MAX_CHANNELS: usize = 8;
/// Higher scores are drawn at the top, so that the alarm level stays readable.
const MAX_SCORE: f64 = 6.0;

#[derive(Clone, Default)]
struct Column {
    /// The least and greatest value of each channel.
    ranges: Vec<[f64; 2]>,
    score: Option<f64>,
    state: Option<State>,
}

impl Column {
    fn absorb(&mut self, later: Self) {
        self.ranges.resize(
            later.ranges.len().max(self.ranges.len()),
            [f64::MAX, f64::MIN],
        );
        for (range, [low, high]) in self.ranges.iter_mut().zip(later.ranges) {
            *range = [range[0].min(low), range[1].max(high)];
        }
        self.score = self.score.into_iter().chain(later.score).reduce(f64::max);
        self.state = self
            .state
            .filter(|&state| state == State::Alert)
            .or(later.state);
    }
}

pub(in crate::cli) struct Timeline {
    names: Vec<String>,
    columns: Vec<Column>,
    samples_per_column: u64,
    samples: u64,
    state: State,
}

impl Timeline {
    pub(in crate::cli) fn new(names: Vec<String>) -> Self {
        Self {
            names,
            columns: Vec::new(),
            samples_per_column: 1,
            samples: 0,
            state: State::Warming,
        }
    }

    /// Takes a sample, and the report that it led to.
    pub(in crate::cli) fn push(&mut self, sample: &[f64], report: Option<&Report>) {
        if self.samples == self.samples_per_column * COLUMNS as u64 {
            let mut halves = std::mem::take(&mut self.columns).into_iter();
            while let (Some(mut first), Some(second)) = (halves.next(), halves.next()) {
                first.absorb(second);
                self.columns.push(first);
            }
            self.samples_per_column *= 2;
        }
        self.state = report.map_or(self.state, |report| report.state);
        let place = (self.samples / self.samples_per_column) as usize;
        self.columns.resize(place + 1, Column::default());
        self.columns[place].absorb(Column {
            ranges: sample
                .iter()
                .take(MAX_CHANNELS)
                .map(|&value| [value; 2])
                .collect(),
            score: report
                .filter(|report| report.state != State::Warming)
                .map(|report| report.score),
            state: Some(self.state),
        });
        self.samples += 1;
    }

    pub(in crate::cli) fn draw(&self, title: &str) -> String {
        let channels = self.names.len().min(MAX_CHANNELS);
        let height = if channels <= 2 { 170.0 } else { 64.0 };
        let top = |row: usize| 70.0 + row as f64 * (height + 28.0);
        let panel = |row, height, up| Panel {
            left: 80.0,
            top: top(row),
            width: 990.0,
            height,
            across: [0.0, self.samples as f64],
            up,
        };
        let mut canvas = Canvas::new(1100.0, top(channels) + 215.0);
        canvas.text([80.0, 30.0], "start", 17, INK, title);
        let more = if self.names.len() > channels {
            format!("first {channels} of {} channels    ·    ", self.names.len())
        } else {
            String::new()
        };
        canvas.text(
            [1070.0, 60.0],
            "end",
            12,
            FAINT,
            &format!("{more}grey: learning the baseline    ·    red: alert"),
        );

        let at = |place: usize| (place as u64 * self.samples_per_column) as f64;
        for (channel, name) in self.names.iter().take(channels).enumerate() {
            let panel = panel(channel, height, self.range(channel));
            canvas.axes(&panel, name, None);
            self.shade(&mut canvas, &panel);
            let ends = self.columns.iter().enumerate().flat_map(|(place, column)| {
                column.ranges[channel].map(|value| [panel.x(at(place)), panel.y(value)])
            });
            canvas.line(ends, &format!("stroke:{BLUE};stroke-width:.6"));
        }
        let scores = self
            .columns
            .iter()
            .enumerate()
            .filter_map(|(place, column)| Some((at(place), column.score?)));
        let highest = scores
            .clone()
            .fold(1.5, |highest, (_, score)| (1.05 * score).max(highest))
            .min(MAX_SCORE);
        let panel = panel(channels, 160.0, [0.0, highest]);
        canvas.axes(
            &panel,
            "Score: how unlike the baseline (the dashed line is the alarm level)",
            Some("sample"),
        );
        self.shade(&mut canvas, &panel);
        canvas.line(
            [[80.0, panel.y(1.0)], [1070.0, panel.y(1.0)]],
            &format!("stroke:{RED};stroke-dasharray:5 4"),
        );
        canvas.line(
            scores.map(|(seq, score)| [panel.x(seq), panel.y(score)]),
            &format!("stroke:{INK};stroke-width:1.3"),
        );
        canvas.finish()
    }

    /// All of a channel, except spikes that would flatten the rest.
    fn range(&self, channel: usize) -> [f64; 2] {
        let ends = |end: usize| {
            self.columns
                .iter()
                .map(|column| column.ranges[channel][end])
                .collect::<Vec<_>>()
        };
        let [least, low, highest_low] = order::quantiles(&ends(0), [0.0, 0.25, 0.99]);
        let [lowest_high, high, most] = order::quantiles(&ends(1), [0.01, 0.75, 1.0]);
        let slack = 3.0 * (high - low);
        let (low, high) = (
            (low - slack).min(lowest_high).max(least),
            (high + slack).max(highest_low).min(most),
        );
        let margin = if high > low { (high - low) / 20.0 } else { 1.0 };
        [low - margin, high + margin]
    }

    fn shade(&self, canvas: &mut Canvas, panel: &Panel) {
        let mut start = 0.0;
        for run in self.columns.chunk_by(|a, b| a.state == b.state) {
            let end = start + (run.len() as u64 * self.samples_per_column) as f64;
            if let Some(state @ (State::Warming | State::Alert)) = run[0].state {
                let colour = if state == State::Alert { RED } else { FAINT };
                canvas.rectangle(
                    [panel.x(start), panel.top],
                    [panel.x(end), panel.bottom()],
                    &format!("fill:{colour};fill-opacity:.16"),
                );
            }
            start = end;
        }
    }
}
