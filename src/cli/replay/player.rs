//! One stream of a recording, and what is printed of it.

use std::fmt::Write as _;
use std::io::{self, Write};

use anyhow::Result;
use indicatif::ProgressBar;

use super::html::PageData;
use super::story::Story;
use crate::cli::note;
use crate::cli::plot::{Format, Timeline};
use crate::formats::Run;
use crate::stream::intake::{Outcome, Samples};
use crate::stream::{ChannelNote, Draft, Episode, Report, Settings, State, Stream};

/// Episodes are collected at least this often, in points, so that the stream need keep only a few.
const EPISODES_EVERY: u64 = 1024;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Output {
    Text,
    Reports,
    Episodes,
}

pub(super) struct Printer {
    pub(super) output: Output,
    pub(super) progress: ProgressBar,
    /// Whether text starts with the name of its stream.
    pub(super) names_streams: bool,
}

impl Printer {
    fn label(&self, stream: &str, text: &str) -> String {
        if self.names_streams {
            format!("{stream}: {text}")
        } else {
            text.to_owned()
        }
    }

    /// Prints what a player has to say.
    pub(super) fn flush(&self, player: &mut Player) -> Result<()> {
        if player.notes.is_empty() && player.out.is_empty() {
            return Ok(());
        }
        self.progress.suspend(|| {
            player
                .notes
                .drain(..)
                .for_each(|text| note(self.label(&player.name, &text)));
            Ok(io::stdout()
                .lock()
                .write_all(std::mem::take(&mut player.out).as_bytes())?)
        })
    }
}

pub(super) struct Player {
    pub(super) name: String,
    stream: Stream,
    story: Story,
    timeline: Option<Timeline>,
    page: Option<PageData>,
    ongoing: Vec<Episode>,
    /// The notes on channels that the user has had.
    told: Vec<ChannelNote>,
    /// The last point that a report has covered, and the last at which episodes were collected.
    reported: u64,
    collected: u64,
    /// What waits to be printed, so that streams can be played side by side.
    out: String,
    notes: Vec<String>,
}

impl Player {
    pub(super) fn new(first: &Run<'_>, settings: Settings, plot: Option<Format>) -> Self {
        let (story, zone) = (Story::new(&settings), settings.timezone.clone());
        let stream = Stream::starting_with(first.stream, &first.samples, settings);
        let timeline =
            (plot == Some(Format::Svg)).then(|| Timeline::new(stream.channel_names(), zone));
        Self {
            name: first.stream.to_owned(),
            stream,
            story,
            timeline,
            page: (plot == Some(Format::Html)).then(PageData::default),
            ongoing: Vec::new(),
            told: Vec::new(),
            reported: 0,
            collected: 0,
            out: String::new(),
            notes: Vec::new(),
        }
    }

    fn json(&mut self, value: &impl serde::Serialize) -> Result<()> {
        Ok(writeln!(self.out, "{}", serde_json::to_string(value)?)?)
    }

    fn text(&mut self, text: &str, printer: &Printer) -> Result<()> {
        Ok(writeln!(self.out, "{}", printer.label(&self.name, text))?)
    }

    /// Takes samples. If the source `may_block`, what is known is printed first.
    pub(super) fn play(
        &mut self,
        samples: &Samples<'_>,
        may_block: bool,
        printer: &Printer,
    ) -> Result<Outcome> {
        let outcome = self.stream.feed(samples);
        if outcome.has_restarted {
            self.timeline
                .iter_mut()
                .for_each(|timeline| timeline.restart(self.stream.channel_names()));
            self.page = self.page.take().map(|_| PageData::default());
            (self.ongoing, self.reported, self.collected) = Default::default();
        }
        let (window, batch) = (self.stream.window(), self.stream.batch_updates());
        let has_long_gaps = batch == 1 && window.seq() >= self.collected + EPISODES_EVERY;
        if may_block || has_long_gaps || window.backlog() >= batch {
            self.update(printer)?;
            self.collect(false, printer)?;
        }
        Ok(outcome)
    }

    /// Takes the end of the recording.
    pub(super) fn finish(&mut self, printer: &Printer) -> Result<Outcome> {
        let outcome = self.stream.finish();
        self.update(printer)?;
        let needs_diagram = printer.output == Output::Text
            || (self.page.is_some() && printer.output == Output::Episodes);
        let is_missing =
            printer.output == Output::Reports && self.reported < self.stream.window().seq();
        if let Some(draft) = self.stream.latest_draft() {
            let report = if needs_diagram || is_missing {
                draft.complete()
            } else {
                draft.report
            };
            if is_missing || printer.output != Output::Reports {
                self.take_report(report, printer)?;
            }
        }
        self.collect(true, printer).map(|()| outcome)
    }

    /// Runs the updates that are due.
    fn update(&mut self, printer: &Printer) -> Result<()> {
        self.timeline
            .iter_mut()
            .for_each(|timeline| timeline.follow(self.stream.window()));
        while let drafts @ [_, ..] = &self.stream.next_drafts()[..] {
            let reports = match printer.output {
                Output::Reports => Draft::complete_all(drafts),
                _ => drafts.iter().map(|draft| draft.report.clone()).collect(),
            };
            reports
                .into_iter()
                .try_for_each(|report| self.take_report(report, printer))?;
            let episodes = self.stream.known_episodes();
            self.note(episodes);
        }
        Ok(())
    }

    fn note(&mut self, episodes: Vec<Episode>) {
        for episode in episodes {
            self.ongoing.retain(|known| !known.is_same(&episode));
            self.ongoing.push(episode);
        }
    }

    fn take_report(&mut self, report: Report, printer: &Printer) -> Result<()> {
        if printer.output == Output::Reports {
            self.json(&report)?;
        }
        // While a stream warms up, a smooth rise passes for a counter.
        for remark in report
            .notes
            .iter()
            .filter(|_| report.state != State::Warming)
        {
            if !self.told.contains(remark) {
                self.notes.push(remark.to_string());
                self.told.push(remark.clone());
            }
        }
        self.timeline
            .iter_mut()
            .for_each(|timeline| timeline.note_report(&report));
        self.page
            .iter_mut()
            .for_each(|page| page.note_report(&report));
        self.reported = report.seq;
        self.story.note_report(report);
        Ok(())
    }

    /// Prints the episodes that have ended, or all once the recording `is_over`.
    fn collect(&mut self, is_over: bool, printer: &Printer) -> Result<()> {
        self.collected = self.stream.window().seq();
        let episodes = self.stream.take_episodes();
        self.note(episodes);
        for episode in self
            .ongoing
            .extract_if(.., |episode| is_over || episode.end.is_some())
            .collect::<Vec<_>>()
        {
            self.timeline
                .iter_mut()
                .for_each(|timeline| timeline.note(&episode));
            self.page.iter_mut().for_each(|page| page.note(&episode));
            if printer.output == Output::Episodes {
                self.json(&episode)?;
            }
            if let Some(text) = self
                .story
                .note_episode(episode)
                .filter(|_| printer.output == Output::Text)
            {
                self.text(&text, printer)?;
            }
        }
        Ok(())
    }

    /// Prints the totals, and any advice.
    pub(super) fn conclude(&mut self, printer: &Printer) -> Result<()> {
        for remark in self
            .story
            .last_notes()
            .iter()
            .filter(|remark| !self.told.contains(remark))
        {
            self.notes.push(remark.to_string());
        }
        if printer.output == Output::Text {
            self.text(&self.story.ending(), printer)?;
        } else if let Some(advice) = self.story.advice() {
            self.notes.push(advice);
        }
        printer.flush(self)
    }

    pub(super) fn page(&self) -> Option<(&PageData, &Stream, &Report)> {
        Some((self.page.as_ref()?, &self.stream, self.story.last.as_ref()?))
    }

    pub(super) fn draw(&self, file: &str, printer: &Printer) -> Option<String> {
        let timeline = self
            .timeline
            .as_ref()
            .filter(|_| self.stream.window().seq() > 0)?;
        Some(timeline.draw(&format!(
            "{file}: {}",
            printer.label(&self.name, &self.story.counts())
        )))
    }
}
