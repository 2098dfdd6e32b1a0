//! Tables of numbers, as people and spreadsheets save them.
//!
//! The first rows decide the layout. Every choice and every row that is passed over becomes a note
//! for the user, and what stays ambiguous is an error that names the option that settles it.

mod cells;
mod columns;
mod dialect;
#[cfg(test)]
mod tests;
mod text;

use std::collections::VecDeque;
use std::io::Read;

use anyhow::{Result, bail};

use super::excerpt;
pub(crate) use cells::{Decimal, Delimiter};
use columns::Columns;
use dialect::Dialect;
use text::{Line, Text};

/// Lines that decide the layout.
const HEAD_LINES: usize = 100;
/// Lines that are enough when more would mean waiting for a pipe.
const LIVE_HEAD_LINES: usize = 8;
/// Skipped rows that get a note each.
const MAX_NOTED: u64 = 10;

/// What the user has said about a file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hints {
    /// Names, or numbers from 1. Empty for every column of measurements.
    pub(crate) columns: Vec<String>,
    pub(crate) delimiter: Option<Delimiter>,
    pub(crate) decimal: Option<Decimal>,
    /// The source may be a live feed, so rows must not be held back for long.
    pub(crate) live: bool,
}

pub(crate) struct Table {
    text: Text,
    head: VecDeque<Line>,
    dialect: Dialect,
    columns: Columns,
    row: Vec<f64>,
    rows: u64,
    skipped: u64,
    notes: Vec<String>,
}

fn is_comment(text: &str) -> bool {
    let text = text.trim_start();
    (text.starts_with(['#', '%']) || text.starts_with("//")) && !text.starts_with("#N/A")
}

fn is_blank(text: &str) -> bool {
    text.chars()
        .all(|c| c.is_whitespace() || ",;|\"\u{1a}".contains(c))
}

impl Table {
    pub(crate) fn open(source: Box<dyn Read>, hints: &Hints) -> Result<Self> {
        let mut text = Text::open(source)?;
        let (mut head, mut rows, mut notes) = (Vec::new(), 0, Vec::new());
        while rows < HEAD_LINES
            && head.len() < 20 * HEAD_LINES
            && !(hints.live && rows >= LIVE_HEAD_LINES && !text.has_line())
        {
            let Some(line) = text.next()? else { break };
            if line.text.contains('\0') && rows == 0 {
                bail!(
                    "line {} holds a zero byte; this is not a text file",
                    line.number
                );
            }
            if !is_blank(&line.text) {
                rows += usize::from(
                    !is_comment(&line.text) && line.text.contains(|c: char| c.is_ascii_digit()),
                );
                head.push(line);
            }
        }
        if let Some(line) = text.legacy_line {
            notes.push(format!("line {line} is not UTF-8; its text is read as Windows-1252, which changes no number"));
        }
        let uncommented: Vec<&Line> = head.iter().filter(|line| !is_comment(&line.text)).collect();
        let dialect = Dialect::detect(&uncommented, hints, &mut notes)?;
        let columns = Columns::detect(&head, dialect, &hints.columns, &mut notes)?;
        head.retain(|line| Some(line.number) != columns.header_line);
        Ok(Self {
            text,
            head: head.into(),
            dialect,
            columns,
            row: Vec::new(),
            rows: 0,
            skipped: 0,
            notes,
        })
    }

    pub(crate) fn width(&self) -> usize {
        self.columns.used.len()
    }

    /// The names of the columns in use, if the file has a header.
    pub(crate) fn names(&self) -> Option<Vec<String>> {
        self.columns.has_names().then(|| {
            self.columns
                .used
                .iter()
                .map(|&column| self.columns.name(column))
                .collect()
        })
    }

    pub(crate) fn bytes_used(&self) -> u64 {
        self.text.bytes_used
    }

    /// What the user has not yet been told.
    pub(crate) fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }

    /// Whether the next row may have to be waited for.
    pub(crate) fn may_block(&self) -> bool {
        self.head.is_empty() && !self.text.has_line()
    }

    /// Moves to the next row of finite numbers, and tells whether there is one.
    pub(crate) fn advance(&mut self) -> Result<bool> {
        while let Some(line) = self
            .head
            .pop_front()
            .map_or_else(|| self.text.next(), |line| Ok(Some(line)))?
        {
            if is_blank(&line.text) || is_comment(&line.text) {
                continue;
            }
            let Err(cause) = self.read(&line.text) else {
                self.rows += 1;
                return Ok(true);
            };
            self.skipped += 1;
            if self.skipped <= MAX_NOTED {
                self.notes
                    .push(format!("skipped line {}: {cause}", line.number));
            }
        }
        if self.rows == 0 || self.skipped > self.rows.max(MAX_NOTED) {
            bail!(
                "only {} of {} rows could be read; check --columns, --delimiter and --decimal",
                self.rows,
                self.rows + self.skipped
            );
        }
        if self.skipped > MAX_NOTED {
            self.notes
                .push(format!("skipped {} lines in all", self.skipped));
        }
        Ok(false)
    }

    pub(crate) fn row(&self) -> &[f64] {
        &self.row
    }

    fn read(&mut self, text: &str) -> Result<(), String> {
        let cells = self.dialect.delimiter.split(text);
        let width = self.columns.width;
        // With blanks between cells, a gap would shift the later ones into the wrong columns.
        let may_be_short = self.dialect.delimiter != Delimiter::Blanks;
        if cells.len() > width || (!may_be_short && cells.len() < self.columns.filled) {
            return Err(format!(
                "{} has {} cells, not {width}",
                excerpt(text),
                cells.len()
            ));
        }
        if let Some(label) = cells.first().filter(|cell| cells::is_summary(cell)) {
            return Err(format!("{} marks a summary, not a sample", excerpt(label)));
        }
        self.row.clear();
        for &column in &self.columns.used {
            let cell = cells.get(column).copied().unwrap_or("");
            match cells::number(cell, self.dialect.decimal).filter(|value| value.is_finite()) {
                Some(value) => self.row.push(value),
                None if cell.is_empty() => {
                    return Err(format!("column {} is empty", self.columns.name(column)));
                }
                None => {
                    return Err(format!(
                        "{} in column {} is not a finite number",
                        excerpt(cell),
                        self.columns.name(column)
                    ));
                }
            }
        }
        Ok(())
    }
}
