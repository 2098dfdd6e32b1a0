//! Logs, signals and the async runtime of the commands that run a daemon.

use std::io::IsTerminal;

use anyhow::Result;
use tracing_subscriber::EnvFilter;

use crate::config::Config;
use crate::daemon::Daemon;

/// Runs a daemon until the future that `task` makes is done, or a signal arrives.
pub(super) fn serve<F: Future<Output = Result<()>>>(
    config: Config,
    log_level: &str,
    task: impl FnOnce(&Daemon) -> F,
) -> Result<()> {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(log_level));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .log_internal_errors(false);
    logs.with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .init();
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(async {
        let signal = stop_signal()?;
        let daemon = Daemon::start(config).await?;
        let task = task(&daemon);
        let until = async {
            tokio::select! {
                () = signal => tracing::info!("shutting down"),
                outcome = task => outcome?,
            }
            Ok(())
        };
        daemon.run(until).await
    });
    runtime.shutdown_background();
    outcome
}

#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
