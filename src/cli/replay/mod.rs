mod player;
mod story;

use std::collections::HashMap;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::input::{self, Input, Labels, Rows};
use super::{checked, plot, usage};
use crate::config::Overrides;
use crate::formats::{DEFAULT_STREAM, Parser, Reason, Refusal, Run, Tally, check_name, excerpt};
use crate::stream::Settings;
use crate::stream::intake::Outcome;
use crate::words::count;
use player::{Output, Player, Printer};

/// The most streams that are drawn. Each plot holds some megabytes until the end.
const MAX_PLOTS: usize = 100;

/// Run a recording through the stream code, and list its alerts and events
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shapewatch replay pump.csv --window 100 --baseline 1000 --plot pump.svg"
)]
pub(super) struct Replay {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    labels: Labels,
    /// Print one report a line
    #[arg(long)]
    json: bool,
    /// Print one episode a line, as JSON
    #[arg(long, conflicts_with = "json")]
    episodes: bool,
    /// Draw the signal, the scores, the alerts and the events. Of several streams, each gets a numbered file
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
        check_name(&self.stream).map_err(|refusal| usage(refusal.message))?;
        let config = checked(self.config.as_deref(), |config| {
            config.flags = self.settings.clone()
        })?;
        let (parser, progress) = (
            Parser(config.stream_settings().into()),
            progress_bar(&self.input, self.json)?,
        );
        let mut rows = self.input.rows(
            self.labels.hints(parser.clone(), &self.stream),
            progress.clone(),
        )?;
        let output = if self.json {
            Output::Reports
        } else if self.episodes {
            Output::Episodes
        } else {
            Output::Text
        };
        let mut printer = Printer {
            output,
            progress: progress.clone(),
            names_streams: self.labels.has_groups(),
        };
        let (mut players, mut places, mut bytes, mut losses) =
            (Vec::new(), HashMap::new(), 0usize, Losses::default());
        while let Some(batch) = rows.next()? {
            for run in batch.runs() {
                if !places.contains_key(run.stream) {
                    let settings = settings_of(&run, &parser, &rows);
                    bytes = bytes.saturating_add(settings.footprint(run.samples.width));
                    ensure!(
                        players.is_empty() || bytes >> 20 < config.limits.memory_mb,
                        "line {}: {} would need more than limits.memory_mb",
                        run.lines.first,
                        count(players.len() + 1, "stream")
                    );
                    places.insert(run.stream.to_owned(), players.len());
                    players.push(Player::new(
                        &run,
                        settings,
                        output,
                        self.plot.is_some() && players.len() < MAX_PLOTS,
                    ));
                    printer.names_streams |= players.len() > 1;
                }
                let outcome = players[places[run.stream]].play(
                    &run.samples,
                    rows.recording.may_block(),
                    &printer,
                )?;
                losses.note(run.stream, Some(run.lines.first), &outcome, &rows);
            }
        }
        for player in &mut players {
            let outcome = player.finish(&printer)?;
            losses.note(&player.name, None, &outcome, &rows);
        }
        progress.finish_and_clear();
        losses.tell(&rows);
        for (number, player) in (1..).zip(&players) {
            player.conclude(&printer)?;
            if let Some(path) = &self.plot
                && let Some(svg) = player.draw(&input::short_name(&self.input.file), &printer)
            {
                let numbered = path.with_extension(format!("{number}.svg"));
                plot::save(if players.len() > 1 { &numbered } else { path }, &svg)?;
            }
        }
        Ok(())
    }
}

/// The settings of the stream that `first` starts, with a table's header as the names of its channels.
fn settings_of(first: &Run<'_>, parser: &Parser, rows: &Rows) -> Settings {
    let mut settings = parser.0.get(first.stream).clone();
    if settings.channels.is_empty() {
        settings.channels = rows.recording.names().unwrap_or_default();
    }
    // Fields may come later, but a table's columns are known, and a misspelt name would go unnoticed.
    let names = settings.channel_names(first.samples.width);
    for given in settings
        .counters
        .0
        .iter()
        .chain(&settings.angles.0)
        .filter(|_| first.samples.fields.is_empty())
    {
        if !names.contains(given)
            && !given
                .parse()
                .is_ok_and(|number: usize| (1..=names.len()).contains(&number))
        {
            rows.note(format_args!("no channel is called {}", excerpt(given)));
        }
    }
    settings
}

/// The samples that the streams did not use.
#[derive(Default)]
struct Losses {
    refused: Tally,
    repeats: u64,
}

impl Losses {
    /// The refusals that get a note each.
    const MAX_NOTED: u64 = 10;

    fn note(&mut self, stream: &str, line: Option<u64>, outcome: &Outcome, rows: &Rows) {
        self.repeats += outcome.repeats;
        for (samples, cause) in &outcome.refused {
            let cause = Refusal::of(stream, cause);
            if self.refused.total() < Self::MAX_NOTED {
                let place = line
                    .filter(|_| !samples.is_empty())
                    .map_or("an earlier line".to_owned(), |line| format!("line {line}"));
                rows.note(format_args!("refused {place}: {}", cause.message));
            }
            self.refused.counts[cause.reason as usize] += samples.len().max(1) as u64;
        }
    }

    fn tell(&self, rows: &Rows) {
        let reasons = Reason::LABELS
            .iter()
            .zip(self.refused.counts)
            .filter(|(_, count)| *count > 0);
        let reasons: Vec<String> = reasons
            .map(|(reason, count)| format!("{count} {reason}"))
            .collect();
        if !reasons.is_empty() {
            rows.note(format_args!("refused in all: {}", reasons.join(", ")));
        }
        if self.repeats > 0 {
            rows.note(format_args!(
                "set aside {}",
                count(self.repeats as usize, "repeat")
            ));
        }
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
