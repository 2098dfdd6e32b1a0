use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;

use super::{checked, runtime};
use crate::daemon::{Listen, Overrides};

/// Run the daemon
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shapewatch serve --window 1000 --udp 127.0.0.1:9872")]
pub(super) struct Serve {
    /// A TOML file; flags replace its listeners and its [defaults]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where to serve reports and metrics, or off [default: 127.0.0.1:9871]
    #[arg(long, value_name = "ADDR")]
    http: Option<Listen>,
    /// Where to take lines over TCP, or off [default: 127.0.0.1:9872]
    #[arg(long, value_name = "ADDR")]
    tcp: Option<Listen>,
    /// Where to take lines over UDP
    #[arg(long, value_name = "ADDR")]
    udp: Option<Listen>,
    /// Where to take lines over a Unix socket
    #[arg(long, value_name = "PATH")]
    unix: Option<PathBuf>,
    /// Threads that compute updates [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// The most streams at once [default: 10000]
    #[arg(long, value_name = "N")]
    max_streams: Option<usize>,
    #[command(flatten)]
    settings: Overrides,
}

impl Serve {
    pub(super) fn run(self) -> Result<()> {
        let config = checked(self.config.as_deref(), |config| {
            config.http = self.http.unwrap_or(config.http);
            config.tcp = self.tcp.unwrap_or(config.tcp);
            config.udp = self.udp.unwrap_or(config.udp);
            config.unix = self.unix.or(config.unix.take());
            config.threads = self.threads.or(config.threads);
            config.limits.streams = self.max_streams.unwrap_or(config.limits.streams);
            config.flags = self.settings;
        })?;
        runtime::serve(config, "info", |_| std::future::pending())
    }
}
