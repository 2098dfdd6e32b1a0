use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::words::count;
use crate::daemon::Config;

/// Validate a config file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shapewatch check shapewatch.toml")]
pub(super) struct Check {
    /// The TOML file that `serve --config` would read
    config: PathBuf,
}

impl Check {
    pub(super) fn run(self) -> Result<()> {
        let (config, path) = (Config::load(&self.config)?, self.config.display());
        config.check().with_context(|| path.to_string())?;
        Ok(writeln!(
            io::stdout(),
            "{path} is valid, with {}",
            count(config.patterns(), "stream pattern")
        )?)
    }
}
