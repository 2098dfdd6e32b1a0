//! The command line: one file for each command, and a few that they share.

mod check;
mod completions;
mod demo;
mod diagram;
mod distance;
mod generate;
mod input;
mod link;
mod plot;
mod prometheus;
mod replay;
mod runtime;
mod send;
mod serve;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

use crate::config::Config;

/// Watches the shape of sensor streams, and is not fooled by garbage samples.
#[derive(Parser)]
#[command(
    name = "shapewatch",
    version,
    after_help = "Start with: shapewatch demo"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Serve(Box<serve::Serve>),
    Send(send::Send),
    Replay(replay::Replay),
    Diagram(diagram::Diagram),
    Distance(distance::Distance),
    Generate(generate::Generate),
    Check(check::Check),
    Completions(completions::Completions),
}

/// Options that cannot work, whatever the input. The exit status is 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

fn usage(error: impl std::fmt::Display) -> anyhow::Error {
    Usage(format!("{error:#}")).into()
}

/// The config in `path`, or the default one, with `flags` applied.
fn checked(path: Option<&Path>, flags: impl FnOnce(&mut Config)) -> Result<Config> {
    let mut config = path.map_or_else(|| Ok(Config::default()), Config::load)?;
    flags(&mut config);
    match path {
        Some(path) => config.check().with_context(|| path.display().to_string())?,
        None => config.check().map_err(usage)?,
    }
    Ok(config)
}

/// Writes to standard error, which may be closed.
fn note(message: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

fn print_json(out: &mut impl Write, value: &impl serde::Serialize) -> Result<()> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    Ok(out.write_all(&line)?)
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Demo(command) => command.run(),
        Command::Serve(command) => command.run(),
        Command::Send(command) => command.run(),
        Command::Replay(command) => command.run(),
        Command::Diagram(command) => command.run(),
        Command::Distance(command) => command.run(),
        Command::Generate(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Completions(command) => command.run(),
    };
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    // Errors of sockets and files carry a context, so a bare one is from standard output, whose
    // reader has seen enough.
    let cause = error
        .chain()
        .next()
        .and_then(|cause| cause.downcast_ref::<io::Error>());
    if cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    note(format_args!("error: {error:#}"));
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}
