use std::io::{self, Write};

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

/// Print tab completions for a shell
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shapewatch completions bash > ~/.local/share/bash-completion/completions/shapewatch"
)]
pub(super) struct Completions {
    shell: Shell,
}

impl Completions {
    pub(super) fn run(self) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(
            self.shell,
            &mut super::Arguments::command(),
            "shapewatch",
            &mut script,
        );
        Ok(io::stdout().write_all(&script)?)
    }
}
