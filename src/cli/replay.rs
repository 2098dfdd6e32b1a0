use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use super::input::{self, Input};
use super::plot::{self, Timeline};
use super::{checked, note, print_json};
use crate::config::Overrides;
use crate::formats::DEFAULT_STREAM;
use crate::stream::{Report, State, Stream};
use crate::words::{count, length, shape};

/// Run a recording through the stream code, and list its alerts
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shapewatch replay pump.csv --window 100 --baseline 1000 --plot pump.svg"
)]
pub(super) struct Replay {
    #[command(flatten)]
    input: Input,
    /// Print one report a line
    #[arg(long)]
    json: bool,
    /// Print one episode a line, as JSON
    #[arg(long, conflicts_with = "json")]
    episodes: bool,
    /// Draw the signal, the score and the alerts
    #[arg(long, value_name = "FILE.svg", value_parser = plot::path)]
    plot: Option<PathBuf>,
    /// Take the settings that this config gives the stream
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The stream's name
    #[arg(long, value_name = "NAME", default_value = DEFAULT_STREAM)]
    stream: String,
    #[command(flatten)]
    settings: Overrides,
}

impl Replay {
    pub(super) fn run(self) -> Result<()> {
        let mut settings = checked(self.config.as_deref(), |config| {
            config.flags = self.settings
        })?
        .settings(&self.stream);
        let progress = progress_bar(&self.input, self.json)?;
        let mut rows = self.input.rows(progress.clone())?;
        if settings.channels.is_empty() {
            settings.channels = rows.table.names().unwrap_or_default();
        }
        let names = (0..rows.table.width())
            .map(|channel| settings.channel_name(channel))
            .collect();
        let mut timeline = self.plot.is_some().then(|| Timeline::new(names));
        let mut story = Story {
            baseline: settings.baseline(),
            ..Story::default()
        };
        let mut stream = Stream::new(&self.stream, rows.table.width(), settings)?;

        let out = &mut io::stdout().lock();
        if self.episodes {
            stream.skip_diagrams(true);
            while let Some(row) = rows.next()? {
                stream.push(row)?;
            }
            for e in stream.take_episodes() {
                print_json(out, &e)?;
            }
            return Ok(());
        }
        let mut tell = |report: Report| {
            if self.json {
                print_json(out, &report)?;
            }
            let ended = story.take(report).filter(|_| !self.json);
            anyhow::Ok(
                ended
                    .map(|text| progress.suspend(|| writeln!(out, "{text}")))
                    .transpose()?,
            )
        };
        let mut is_covered = true;
        while let Some(row) = rows.next()? {
            let report = stream.push(row)?;
            timeline
                .iter_mut()
                .for_each(|timeline| timeline.push(row, report.as_ref()));
            is_covered = report.map(&mut tell).transpose()?.is_some();
        }
        if !is_covered {
            stream.report().map(&mut tell).transpose()?;
        }
        progress.finish_and_clear();

        if !self.json {
            writeln!(out, "{}", story.ending())?;
        } else if !story.has_learnt {
            note(story.ending());
        }
        if let Some((path, timeline)) = self.plot.zip(timeline) {
            plot::save(
                &path,
                &timeline.draw(&format!(
                    "{}: {}",
                    input::short_name(&self.input.file),
                    count(story.episodes, "alert")
                )),
            )?;
        }
        Ok(())
    }
}

fn progress_bar(input: &Input, json: bool) -> Result<ProgressBar> {
    if json && io::stdout().is_terminal() {
        return Ok(ProgressBar::hidden());
    }
    Ok(
        match input.file.metadata().ok().filter(|file| file.is_file()) {
            Some(file) => ProgressBar::new(file.len()).with_style(ProgressStyle::with_template(
                "{wide_bar} {percent}%, {eta} left",
            )?),
            None => ProgressBar::no_length()
                .with_style(ProgressStyle::with_template("{spinner} {bytes} read")?),
        },
    )
}

/// The reports, told as episodes.
#[derive(Default)]
struct Story {
    baseline: usize,
    has_learnt: bool,
    episodes: usize,
    /// Where the current alert began, and its report with the highest score.
    episode: Option<(u64, Report)>,
    last: Option<Report>,
}

impl Story {
    /// Describes the episode that `report` ends, if it ends one.
    fn take(&mut self, report: Report) -> Option<String> {
        self.has_learnt |= report.state != State::Warming;
        let ended = match (report.state, &mut self.episode) {
            (State::Alert, None) => {
                self.episodes += 1;
                self.episode = Some((report.seq, report.clone()));
                None
            }
            (State::Alert, Some((_, peak))) => {
                if report.score > peak.score {
                    *peak = report.clone();
                }
                None
            }
            _ => self.close(&report.seq.to_string()),
        };
        self.last = Some(report);
        ended
    }

    fn close(&mut self, end: &str) -> Option<String> {
        let (start, peak) = self.episode.take()?;
        let why = peak
            .explanation
            .map(|explanation| explanation.summary)
            .unwrap_or_default();
        Some(format!(
            "Alert {}: from sample {start} to {end}, with a score of up to {}\n  {why}",
            self.episodes,
            length(peak.score)
        ))
    }

    fn ending(&mut self) -> String {
        let open = self
            .close("the end")
            .map(|text| text + "\n")
            .unwrap_or_default();
        let Some(Report { seq, analysis, .. }) = &self.last else {
            return open;
        };
        let (samples, baseline) = (count(*seq as usize, "sample"), self.baseline);
        if !self.has_learnt {
            return format!(
                "Still warming up after {samples}: the baseline needs {baseline}. Try a smaller --baseline and --window."
            );
        }
        let features = shape(analysis.features.h0, analysis.features.h1);
        format!(
            "{open}{samples}, the first {baseline} as the baseline: {}. The last window has {features}.",
            count(self.episodes, "alert")
        )
    }
}
