mod story;

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use super::input::{self, Input};
use super::plot::{self, Timeline};
use super::{checked, note, print_json};
use crate::config::Overrides;
use crate::formats::DEFAULT_STREAM;
use crate::stream::{Episode, Stream};
use story::Story;

/// Episodes are collected at least this often, in samples, so that the stream need keep only a few.
const EPISODES_EVERY: u64 = 1024;

/// Run a recording through the stream code, and list its alerts and events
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
    /// Draw the signal, the scores, the alerts and the events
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
        .stream_settings()
        .get(&self.stream)
        .clone();
        let progress = progress_bar(&self.input, self.json)?;
        let mut rows = self.input.rows(progress.clone())?;
        if settings.channels.is_empty() {
            settings.channels = rows.table.names().unwrap_or_default();
        }
        let mut timeline = self
            .plot
            .is_some()
            .then(|| Timeline::new(settings.channel_names(rows.table.width())));
        let mut story = Story::new(&settings);
        let mut stream = Stream::new(&self.stream, rows.table.width(), settings)?;
        // Only the reports and the last line of the text speak of diagrams.
        stream.skip_diagrams(!self.json);

        let (out, is_text) = (&mut io::stdout().lock(), !self.json && !self.episodes);
        let mut ongoing: Vec<Episode> = Vec::new();
        let (mut is_covered, mut is_over, mut count) = (true, false, 0u64);
        while !is_over {
            let report = match rows.next()? {
                Some(row) => {
                    let report = stream.push(row)?;
                    if let Some(timeline) = &mut timeline {
                        timeline.push(row, report.as_ref());
                    }
                    (is_covered, count) = (report.is_some(), count + 1);
                    report
                }
                None => {
                    is_over = true;
                    stream.skip_diagrams(self.episodes);
                    (is_text || !is_covered).then(|| stream.report()).flatten()
                }
            };
            if report.is_none()
                && !is_over
                && !count.is_multiple_of(EPISODES_EVERY)
                && !rows.table.may_block()
            {
                continue;
            }
            if let Some(report) = report {
                if self.json {
                    print_json(out, &report)?;
                }
                story.note_report(report);
            }
            for episode in stream.take_episodes() {
                ongoing.retain(|known| !known.is_same(&episode));
                ongoing.push(episode);
            }
            for episode in ongoing.extract_if(.., |episode| is_over || episode.end.is_some()) {
                if let Some(timeline) = &mut timeline {
                    timeline.note(&episode);
                }
                if self.episodes {
                    progress.suspend(|| print_json(out, &episode))?;
                }
                if let Some(text) = story.note_episode(episode).filter(|_| is_text) {
                    progress.suspend(|| writeln!(out, "{text}"))?;
                }
            }
        }
        progress.finish_and_clear();

        if is_text {
            writeln!(out, "{}", story.ending())?;
        } else if let Some(advice) = story.advice() {
            note(advice);
        }
        if let Some((path, timeline)) = self.plot.zip(timeline) {
            let title = format!(
                "{}: {}",
                input::short_name(&self.input.file),
                story.counts()
            );
            plot::save(&path, &timeline.draw(&title))?;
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
