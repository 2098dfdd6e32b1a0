//! What the listeners, the routes and the router share.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use futures_util::{Stream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::blocking::BlockingPool;
use super::cluster::{self, Command};
use super::{
    error::Unavailable, health::Health, metrics::Metrics, refusals::RefusalLog, router::Router,
    status::StatusRegistry,
};
use crate::config::{Access, Config};
use crate::formats::{Batch, Tally};
use crate::stream::Report;

/// Batches and requests on their way to the router. When it is full, senders wait.
const QUEUE: usize = 64;
/// Work for the router's thread, and the place in the queue that it holds.
pub(super) type Errand = (Box<dyn FnOnce(&mut Router) + Send>, OwnedSemaphorePermit);

fn stopped<E>(_: E) -> Unavailable {
    Unavailable::stopping()
}

/// What became of a batch.
pub(super) struct Receipt {
    pub(super) accepted: u64,
    pub(super) refused: Tally,
}

pub(crate) struct Hub {
    pub(super) config: Config,
    pub(super) access: Access,
    pub(crate) statuses: StatusRegistry,
    pub(super) metrics: Metrics,
    pub(super) stop: CancellationToken,
    pub(super) connections: TaskTracker,
    pub(super) link: cluster::Link,
    /// For parsing bodies.
    pub(super) parsing: BlockingPool,
    /// For looking at windows, which may take long and must not hold up the samples.
    pub(super) queries: BlockingPool,
    /// Bytes of large request bodies that may still be held.
    pub(super) body_budget: Arc<Semaphore>,
    pub(super) health: Health,
    pub(super) refusals: RefusalLog,
    errands: Sender<Errand>,
    /// Lets a task wait for room in `errands` without blocking its thread.
    room: Arc<Semaphore>,
}

impl Hub {
    pub(super) fn new(
        config: Config,
        access: Access,
    ) -> anyhow::Result<(Arc<Self>, Receiver<Errand>)> {
        let (errands, receiver) = crossbeam_channel::bounded(QUEUE);
        let metrics = Metrics::new()?;
        let hub = Self {
            body_budget: Arc::new(Semaphore::new(4 * config.limits.body_bytes)),
            config,
            access,
            statuses: StatusRegistry::new(),
            health: Health::new(&metrics),
            refusals: RefusalLog::new(&metrics),
            metrics,
            stop: CancellationToken::new(),
            connections: TaskTracker::new(),
            link: cluster::Link::default(),
            parsing: BlockingPool::new(2),
            queries: BlockingPool::new(1),

            errands,
            room: Arc::new(Semaphore::new(QUEUE)),
        };
        Ok((Arc::new(hub), receiver))
    }

    /// Queues work for the router, in order with all other.
    async fn tell(
        &self,
        errand: impl FnOnce(&mut Router) + Send + 'static,
    ) -> Result<(), Unavailable> {
        let place = self.room.clone().acquire_owned().await.map_err(stopped)?;
        self.errands
            .try_send((Box::new(errand), place))
            .map_err(stopped)
    }

    /// Has the router do something, and waits for the outcome.
    pub(super) async fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(&mut Router) -> T + Send + 'static,
    ) -> Result<T, Unavailable> {
        let (reply, outcome) = oneshot::channel();
        self.tell(move |router| drop(reply.send(errand(router))))
            .await?;
        outcome.await.map_err(stopped)
    }

    /// Hands over a batch whose sender expects no answer. `source` names it in the log.
    pub(super) async fn submit(
        &self,
        mut batch: Batch,
        source: Arc<str>,
    ) -> Result<(), Unavailable> {
        if batch.is_empty() {
            return Ok(());
        }
        if self.is_worker() {
            // The sender is held back while the broker is away.
            let id = rand::random();
            while cluster::forward(self, &mut batch, &source, id)
                .await
                .is_err()
            {
                super::backoff::pause().await;
            }
            return Ok(());
        }
        self.tell(move |router| drop(router.ingest(batch, &source, false)))
            .await
    }

    /// Hands over a batch, and waits until it can be acknowledged.
    pub(super) async fn deliver(
        &self,
        mut batch: Batch,
        source: impl AsRef<str> + Send + Sync + 'static,
    ) -> Result<Receipt, Unavailable> {
        if self.is_worker() {
            return cluster::forward(self, &mut batch, source.as_ref(), rand::random()).await;
        }
        self.ask(move |router| router.ingest(batch, source.as_ref(), true))
            .await?
    }

    /// Whether the daemon is one of several that share streams.
    pub(super) fn is_worker(&self) -> bool {
        self.config.nats.url.is_some()
    }

    /// Tells whether the stream existed.
    pub(super) async fn command(
        &self,
        command: Command,
        stream: String,
    ) -> Result<bool, Unavailable> {
        match command {
            _ if self.is_worker() => command.send(self, &stream).await,
            Command::Relearn => self.ask(move |router| router.learn_again(&stream)).await?,
            Command::Delete => self.ask(move |router| router.delete(&stream)).await?,
        }
    }

    /// A stream's reports until the daemon stops.
    pub(super) fn follow(&self, stream: String) -> impl Stream<Item = Arc<Report>> + Send + use<> {
        self.statuses
            .follow(stream)
            .take_until(self.stop.clone().cancelled_owned())
    }
}
