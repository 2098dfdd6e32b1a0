//! Computing that a request asks for, kept off the async threads and within bounds.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::error::Unavailable;

#[derive(Clone)]
pub(super) struct BlockingPool(Arc<Semaphore>);

impl BlockingPool {
    pub(super) fn new(at_once: usize) -> Self {
        Self(Arc::new(Semaphore::new(at_once)))
    }

    /// Waits for a free thread. Move the permit into the work, so that it is held even if the client
    /// goes away.
    pub(super) async fn permit(&self) -> OwnedSemaphorePermit {
        self.0.clone().acquire_owned().await.expect("never closed")
    }

    /// Waits for a free thread, and runs `work` on it.
    pub(super) async fn run_in_turn<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Unavailable> {
        let permit = self.permit().await;
        self.run(move || {
            let _permit = permit;
            work()
        })
        .await
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Unavailable> {
        tokio::task::spawn_blocking(work)
            .await
            .map_err(|_| Unavailable("the request failed; this is a bug".to_owned()))
    }
}
