//! Computing that a request asks for, kept off the async threads and within bounds.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::hub::Unavailable;

pub(super) struct Chores(Arc<Semaphore>);

impl Chores {
    pub(super) fn new(at_once: usize) -> Self {
        Self(Arc::new(Semaphore::new(at_once)))
    }

    /// Move the turn into the chore, so that it lasts even if the client goes away.
    pub(super) async fn turn(&self) -> OwnedSemaphorePermit {
        self.0.clone().acquire_owned().await.expect("never closed")
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        chore: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Unavailable> {
        tokio::task::spawn_blocking(chore)
            .await
            .map_err(|_| Unavailable("the request failed; this is a bug".to_owned()))
    }
}
