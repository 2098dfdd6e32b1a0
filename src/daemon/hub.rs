//! What the listeners, the routes and the router share.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio_util::sync::CancellationToken;

use super::Config;
use super::board::Board;
use super::metrics::Metrics;
use super::router::Router;
use super::throttle::Throttle;
use crate::formats::{Batch, Tally};

/// Batches and requests on their way to the router. When it is full, senders wait.
const QUEUE: usize = 64;

/// Work for the router's thread, and the place in the queue that it holds.
pub(super) type Errand = (Box<dyn FnOnce(&mut Router) + Send>, OwnedSemaphorePermit);

/// The router has stopped, and takes no more work.
#[derive(Debug, thiserror::Error)]
#[error("the daemon is shutting down")]
pub(super) struct Stopped;

/// What became of a batch.
pub(super) struct Receipt {
    pub(super) accepted: u64,
    pub(super) refused: Tally,
}

pub(crate) struct Hub {
    pub(super) config: Config,
    pub(crate) board: Board,
    pub(super) metrics: Metrics,
    pub(crate) stop: CancellationToken,
    pub(super) throttle: Throttle,
    errands: Sender<Errand>,
    /// Lets a task wait for room in `errands` without blocking its thread.
    room: Arc<Semaphore>,
}

impl Hub {
    pub(super) fn new(config: Config) -> anyhow::Result<(Arc<Self>, Receiver<Errand>)> {
        let (errands, receiver) = crossbeam_channel::bounded(QUEUE);
        let hub = Self {
            config,
            board: Board::new(),
            metrics: Metrics::new()?,
            stop: CancellationToken::new(),
            throttle: Throttle::default(),
            errands,
            room: Arc::new(Semaphore::new(QUEUE)),
        };
        Ok((Arc::new(hub), receiver))
    }

    /// Queues work for the router, in order with all other.
    async fn tell(&self, errand: impl FnOnce(&mut Router) + Send + 'static) -> Result<(), Stopped> {
        let place = self
            .room
            .clone()
            .acquire_owned()
            .await
            .map_err(|_| Stopped)?;
        self.errands
            .try_send((Box::new(errand), place))
            .map_err(|_| Stopped)
    }

    /// Has the router do something, and waits for the outcome.
    pub(super) async fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(&mut Router) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, outcome) = oneshot::channel();
        self.tell(move |router| drop(reply.send(errand(router))))
            .await?;
        outcome.await.map_err(|_| Stopped)
    }

    /// Hands over a batch whose sender expects no answer. `source` names it in the log.
    pub(super) async fn submit(&self, batch: Batch, source: Arc<str>) -> Result<(), Stopped> {
        if batch.is_empty() {
            return Ok(());
        }
        self.tell(move |router| drop(router.ingest(batch, &source)))
            .await
    }

    /// Hands over a batch, and waits until its samples are in their windows.
    pub(super) async fn deliver(
        &self,
        batch: Batch,
        source: &'static str,
    ) -> Result<Receipt, Stopped> {
        self.ask(move |router| router.ingest(batch, source)).await
    }

    /// Counts refusals, and logs the first.
    pub(super) fn note_refusals(&self, refused: &Tally, source: &str) {
        for (counter, &count) in self.metrics.rejected.iter().zip(&refused.counts) {
            counter.inc_by(count);
        }
        for refusal in refused
            .described
            .iter()
            .take_while(|_| self.throttle.allows())
        {
            tracing::warn!(source, line = refusal.line, "refused: {}", refusal.message);
        }
    }
}
