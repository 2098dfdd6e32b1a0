use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::input::Input;
use super::link::Link;
use super::{note, usage};
use crate::formats::{DEFAULT_STREAM, MAX_CHANNELS, check_name, write_samples};
use crate::words::count;

/// Send the rows of a file to a running daemon
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shapewatch send pump.csv --stream pump-3 --columns Current,Pressure --rate 100"
)]
pub(super) struct Send {
    #[command(flatten)]
    input: Input,
    /// HOST:PORT for TCP, tls://HOST:PORT, udp://HOST:PORT, or unix:PATH. A token is taken from SHAPEWATCH_WRITE_TOKEN
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9872")]
    to: String,
    /// Trust the authorities in this PEM file [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// The stream that the rows belong to
    #[arg(long, value_name = "NAME", default_value = DEFAULT_STREAM)]
    stream: String,
    /// Samples a second [default: as fast as the daemon takes them]
    #[arg(long, value_name = "HZ", value_parser = rate)]
    rate: Option<f64>,
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|rate| (1e-6..f64::INFINITY).contains(rate))
        .ok_or("must be a number from 0.000001 up")
}

impl Send {
    pub(super) fn run(self) -> Result<()> {
        check_name(&self.stream).map_err(|refusal| usage(refusal.message))?;
        let mut rows = self.input.rows(indicatif::ProgressBar::hidden())?;
        ensure!(
            rows.table.width() <= MAX_CHANNELS,
            "a stream has at most {MAX_CHANNELS} channels; choose some with --columns"
        );
        let mut link = Link::open(&self.to, self.ca_file.as_deref())
            .with_context(|| format!("cannot reach {}; is `shapewatch serve` running?", self.to))?;
        let (start, mut sent, mut lines) = (Instant::now(), 0, Vec::new());
        let lost = || format!("cannot send to {}", self.to);
        while let Some(row) = rows.next()? {
            write_samples(
                &mut lines,
                Some(&self.stream),
                &crate::stream::intake::Samples::plain(row.len(), row),
            )?;
            sent += 1;
            let wait = self.rate.and_then(|rate| {
                Duration::from_secs_f64(sent as f64 / rate).checked_sub(start.elapsed())
            });
            if lines.len() >= link.chunk_bytes() || wait.is_some() || rows.table.may_block() {
                link.send(&std::mem::take(&mut lines)).with_context(lost)?;
            }
            if let Some(wait) = wait {
                std::thread::sleep(wait);
            }
        }
        link.send(&lines)
            .and_then(|()| link.close())
            .with_context(lost)?;
        note(format_args!(
            "sent {} to stream {:?} at {}",
            count(sent, "sample"),
            self.stream,
            self.to
        ));
        Ok(())
    }
}
