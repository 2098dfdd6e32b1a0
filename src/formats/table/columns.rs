//! Finds the header and the columns to use among a file's first rows.

use anyhow::{Result, anyhow, bail};

use super::cells::{is_time, number};
use super::dialect::Dialect;
use super::text::Line;
use crate::formats::excerpt;

const TIME_NAMES: &[&str] = &[
    "time",
    "timestamp",
    "datetime",
    "date",
    "t",
    "ts",
    "epoch",
    "unixtime",
    "elapsed",
    "seconds",
    "secs",
    "millis",
    "ms",
    "index",
    "idx",
    "sample",
    "row",
    "id",
    "unnamed",
    "zeit",
    "temps",
    "tiempo",
];
const MISSING: &[&str] = &["", "na", "n/a", "#n/a", "null", "none", "-", "?"];

pub(super) struct Columns {
    /// The cells of a row that are read, in order.
    pub(super) used: Vec<usize>,
    /// How many cells a row may have.
    pub(super) width: usize,
    /// How many cells most rows have.
    pub(super) filled: usize,
    pub(super) header_line: Option<u64>,
    names: Vec<String>,
}

impl Columns {
    pub(super) fn detect(
        head: &[Line],
        dialect: Dialect,
        wanted: &[String],
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let value = |cell: &&str| number(cell, dialect.decimal);
        let rows = head.iter().filter(|line| !super::is_comment(&line.text));
        let mut rows: Vec<(u64, Vec<&str>)> = rows
            .map(|line| (line.number, dialect.delimiter.split(&line.text)))
            .collect();
        rows.retain(|(_, cells)| cells.iter().any(|cell| value(cell).is_some()));
        let with_width = |width| rows.iter().filter(move |(_, cells)| cells.len() == width);
        let Some(width) = rows
            .iter()
            .map(|(_, cells)| cells.len())
            .max_by_key(|&width| (with_width(width).count(), width))
        else {
            let first = head
                .iter()
                .map(|line| format!("; line {} is {}", line.number, excerpt(&line.text)))
                .next();
            bail!("found no rows of numbers{}", first.unwrap_or_default());
        };
        let cells_of = |column: usize| with_width(width).map(move |(_, cells)| cells[column]);
        let values_of = |column| {
            cells_of(column)
                .filter_map(|cell| value(&cell))
                .collect::<Vec<f64>>()
        };
        let is_numeric = |&column: &usize| {
            let present = cells_of(column)
                .filter(|cell| !MISSING.iter().any(|gap| gap.eq_ignore_ascii_case(cell)));
            2 * values_of(column).len() >= present.count().max(1)
        };
        let numeric: Vec<usize> = (0..width).filter(is_numeric).collect();
        let is_whole = |cells: &[&str]| {
            numeric
                .iter()
                .all(|&column| value(&cells[column]).is_some())
        };
        let first_row = with_width(width)
            .find(|(_, cells)| is_whole(cells))
            .or(rows.first())
            .map_or(0, |row| row.0);

        // Of a row of names and one of units, the upper is the header. pandas names columns 0, 1, ….
        let above = head.iter().filter(|line| line.number < first_row).rev();
        let mut above = above.map(|line| {
            (
                line.number,
                dialect.delimiter.split(line.text.trim_start_matches('#')),
            )
        });
        let is_header = |cells: &[&str]| {
            let counts_columns = cells.first() == Some(&"") && cells.get(1) == Some(&"0");
            cells.len() >= width
                && (counts_columns || cells.iter().all(|cell| value(cell).is_none()))
        };
        let nearest = above.find(|(_, cells)| is_header(cells));
        let upper = above
            .next()
            .filter(|(_, cells)| width > 1 && cells.len() == width && is_header(cells));
        let is_units = |cells: &[&str]| {
            cells
                .iter()
                .any(|cell| cell.starts_with(['(', '[', '°', '%']))
        };
        let has_wanted = |cells: &[&str]| wanted.iter().any(|name| cells.contains(&&**name));
        let header = match (nearest, upper) {
            (Some(lower), Some(upper)) if is_units(&lower.1) || has_wanted(&upper.1) => Some(upper),
            (nearest, _) => nearest,
        };
        let names: Vec<String> = header
            .iter()
            .flat_map(|(_, cells)| cells)
            .map(|name| name.replace("\"\"", "\""))
            .collect();
        let header_line = header.map(|(line, _)| line);
        let mut columns = Self {
            used: Vec::new(),
            width: width.max(names.len()),
            filled: width,
            header_line,
            names,
        };

        let mut aside = Vec::new();
        if wanted.is_empty() {
            for column in 0..width {
                let values = values_of(column);
                let kind = if !numeric.contains(&column) {
                    if cells_of(column).any(is_time) {
                        "a time"
                    } else {
                        "not numbers"
                    }
                } else if numeric.len() > 1 && columns.counts_time(column, &values) {
                    "a time or a row number"
                } else {
                    if column == 0 && numeric.len() > 1 && steps_evenly(&values) {
                        notes.push(format!("column {} rises in equal steps; if it is a time, leave it out with --columns", columns.name(0)));
                    }
                    columns.used.push(column);
                    continue;
                };
                aside.push(format!("{} ({kind})", columns.name(column)));
            }
            aside.extend(
                (width..columns.width)
                    .map(|column| format!("{} (mostly empty)", columns.name(column))),
            );
        } else {
            columns.used = wanted
                .iter()
                .map(|name| columns.find(name))
                .collect::<Result<_>>()?;
        }
        if columns.used.is_empty() {
            bail!(
                "no column holds measurements: {}; choose some with --columns",
                aside.join(", ")
            );
        }
        notes.push(columns.describe(&aside));
        Ok(columns)
    }

    pub(super) fn name(&self, column: usize) -> String {
        self.names
            .get(column)
            .filter(|name| !name.is_empty())
            .map_or_else(
                || (column + 1).to_string(),
                |name| name.replace(char::is_control, " "),
            )
    }

    pub(super) fn has_names(&self) -> bool {
        !self.names.is_empty()
    }

    fn find(&self, wanted: &str) -> Result<usize> {
        let wanted = wanted.trim();
        let named: Vec<usize> = (0..self.names.len())
            .filter(|&column| self.names[column] == wanted)
            .collect();
        if named.len() > 1 {
            bail!(
                "several columns are named {}; choose one by its number",
                excerpt(wanted)
            );
        }
        let numbered = wanted
            .parse::<usize>()
            .ok()
            .filter(|number| (1..=self.width).contains(number))
            .map(|number| number - 1);
        let loosely = || {
            self.names
                .iter()
                .position(|name| name.to_lowercase() == wanted.to_lowercase())
        };
        numbered
            .or(named.first().copied())
            .or_else(loosely)
            .ok_or_else(|| {
                anyhow!(
                    "there is no column {}; the columns are {}",
                    excerpt(wanted),
                    self.list(0..self.width)
                )
            })
    }

    /// A rising column is a time if its name says so, or if it starts a row with a Unix time.
    fn counts_time(&self, column: usize, values: &[f64]) -> bool {
        let rises = values.is_sorted() && values.first() < values.last();
        let is_epoch = column == 0
            && values.len() > 4
            && values.iter().all(|&value| value > 9e8)
            && values[values.len() - 1] - values[0] >= 1.0;
        let name = self.names.get(column).map(|name| name.to_lowercase());
        let is_named = name.is_some_and(|name| {
            let mut words = name
                .split(|c: char| !c.is_alphabetic())
                .filter(|word| !word.is_empty());
            words.next().map_or(name.is_empty() || name == "#", |word| {
                TIME_NAMES.contains(&word)
            })
        });
        rises && (is_named || is_epoch)
    }

    fn list(&self, columns: impl ExactSizeIterator<Item = usize>) -> String {
        let more = columns.len().saturating_sub(16);
        let names = columns
            .take(16)
            .map(|column| self.name(column))
            .collect::<Vec<_>>()
            .join(", ");
        if more > 0 {
            format!("{names} and {more} more")
        } else {
            names
        }
    }

    fn describe(&self, aside: &[String]) -> String {
        let plural = if self.used.len() == 1 { "" } else { "s" };
        let header = self
            .header_line
            .map(|line| format!(" (named on line {line})"))
            .unwrap_or_default();
        let aside = if aside.is_empty() {
            String::new()
        } else {
            format!("; set aside: {}", aside.join(", "))
        };
        format!(
            "using column{plural} {}{header}{aside}",
            self.list(self.used.iter().copied())
        )
    }
}

fn steps_evenly(values: &[f64]) -> bool {
    let [first, second, ..] = *values else {
        return false;
    };
    let step = second - first;
    values.len() >= 10
        && step > 0.0
        && values
            .windows(2)
            .all(|pair| (pair[1] - pair[0] - step).abs() < step / 100.0)
}
