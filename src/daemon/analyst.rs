//! Computes the diagrams that nobody has asked for, at a steady pace, so that their metrics stay fresh.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use rayon::ThreadPoolBuilder;
use tokio::sync::oneshot;

use super::context::Context;
use super::sync::lock;

/// A stream's analysis is computed this long after it fell behind, which is a third of a usual scrape interval.
const PACE: Duration = Duration::from_secs(5);
const IDLE: Duration = Duration::from_millis(200);

/// Runs for ever. It takes at most half of a core, and on Linux only what detection leaves.
pub(super) fn serve(context: Arc<Context>) -> Result<impl Future<Output = ()>> {
    let lower_priority = |_| {
        // Elsewhere, this would apply to the whole process.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(10);
    };
    let pool = ThreadPoolBuilder::new()
        .num_threads(1)
        .thread_name(|_| "diagrams".to_owned())
        .start_handler(lower_priority);
    let pool = pool
        .panic_handler(|_| tracing::error!("a diagram failed; this is a bug"))
        .build()?;
    Ok(async move {
        loop {
            let Some(status) = context.statuses.next_unanalysed(PACE) else {
                tokio::time::sleep(IDLE).await;
                continue;
            };
            let (began, (done, outcome), own) =
                (Instant::now(), oneshot::channel(), status.clone());
            pool.spawn(move || {
                own.analyse();
                let _ = done.send(());
            });
            if outcome.await.is_err() {
                lock(&status.current).failures += 1;
            }
            tokio::time::sleep(began.elapsed()).await;
        }
    })
}
