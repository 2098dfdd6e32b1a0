//! The FILE of a command.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;

use super::note;
use crate::formats::table::{Decimal, Delimiter, Hints, Table};
use crate::geometry::Cloud;

/// The most values that are read into memory at once: 2 GB.
const MAX_VALUES: usize = 1 << 28;

#[derive(clap::Args)]
pub(super) struct Input {
    /// A table with one sample a row, or - for standard input
    pub(super) file: PathBuf,
    /// The columns to use, by name or by number from 1 [default: all that hold measurements]
    #[arg(
        long,
        value_name = "A,B",
        value_delimiter = ',',
        help_heading = "Reading FILE"
    )]
    columns: Vec<String>,
    /// comma, semicolon, tab, bar or space [default: detected]
    #[arg(long, value_name = "MARK", help_heading = "Reading FILE")]
    delimiter: Option<Delimiter>,
    /// point or comma [default: detected]
    #[arg(long, value_name = "MARK", help_heading = "Reading FILE")]
    decimal: Option<Decimal>,
}

impl Input {
    /// The rows one by one, each as soon as it arrives.
    pub(super) fn rows(&self, progress: ProgressBar) -> Result<Rows> {
        Rows::open(&self.file, &self.hints(!self.file.is_file()), progress)
    }

    pub(super) fn cloud(&self) -> Result<Cloud> {
        Rows::open(&self.file, &self.hints(false), ProgressBar::hidden())?.into_cloud()
    }

    /// Another file, with one number a row.
    pub(super) fn numbers(&self, path: &Path) -> Result<Vec<f64>> {
        let rows = Rows::open(
            path,
            &Hints {
                decimal: self.decimal,
                ..Hints::default()
            },
            ProgressBar::hidden(),
        )?;
        ensure!(
            rows.table.width() == 1,
            "{}: expected one number a line, found {}",
            rows.name,
            rows.table.width()
        );
        Ok(rows.into_cloud()?.coordinates().to_vec())
    }

    fn hints(&self, live: bool) -> Hints {
        Hints {
            columns: self.columns.clone(),
            delimiter: self.delimiter,
            decimal: self.decimal,
            live,
        }
    }
}

pub(super) fn name(path: &Path) -> String {
    if path == Path::new("-") {
        "standard input".to_owned()
    } else {
        path.display().to_string()
    }
}

/// The name without its folders, for a title.
pub(super) fn short_name(path: &Path) -> String {
    name(path.file_name().map_or(path, Path::new))
}

pub(super) fn open(path: &Path) -> Result<Box<dyn Read>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(
        File::open(path).with_context(|| format!("cannot read {}", name(path)))?,
    ))
}

/// A table whose notes go to standard error.
pub(super) struct Rows {
    name: String,
    pub(super) table: Table,
    progress: ProgressBar,
    rows: u64,
}

impl Rows {
    fn open(path: &Path, hints: &Hints, progress: ProgressBar) -> Result<Self> {
        let table = Table::open(open(path)?, hints).with_context(|| name(path))?;
        Ok(Self {
            name: name(path),
            table,
            progress,
            rows: 0,
        })
    }

    pub(super) fn next(&mut self) -> Result<Option<&[f64]>> {
        let found = self.table.advance();
        for message in self.table.take_notes() {
            self.progress
                .suspend(|| note(format_args!("{}: {message}", self.name)));
        }
        self.rows += 1;
        if self.rows.is_multiple_of(64) {
            self.progress.set_position(self.table.bytes_used());
        }
        Ok(found
            .with_context(|| self.name.clone())?
            .then(|| self.table.row()))
    }

    fn into_cloud(mut self) -> Result<Cloud> {
        let mut values = Vec::new();
        while let Some(row) = self.next()? {
            values.extend_from_slice(row);
            ensure!(
                values.len() <= MAX_VALUES,
                "{}: more than {MAX_VALUES} values",
                self.name
            );
        }
        Ok(Cloud::from_flat(self.table.width(), values))
    }
}
