//! What the listeners, the routes and the router share.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use futures_util::{Stream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::board::{Board, lock};
use super::chores::Chores;
use super::cluster::{self, Command};
use super::metrics::Metrics;
use super::router::Router;
use super::throttle::Throttle;
use crate::config::{Access, Config};
use crate::formats::{Batch, Refusal, Tally};
use crate::stream::Report;

/// Batches and requests on their way to the router. When it is full, senders wait.
const QUEUE: usize = 64;
/// How long a request waits for the first report of a stream that has just been created.
const FIRST_REPORT: Duration = Duration::from_secs(3);

/// Work for the router's thread, and the place in the queue that it holds.
pub(super) type Errand = (Box<dyn FnOnce(&mut Router) + Send>, OwnedSemaphorePermit);

/// Why something cannot be done now, though it may be later.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Unavailable(pub(super) String);

fn stopped<E>(_: E) -> Unavailable {
    Unavailable("the daemon is shutting down".to_owned())
}

/// What became of a batch.
pub(super) struct Receipt {
    pub(super) accepted: u64,
    pub(super) refused: Tally,
}

pub(crate) struct Hub {
    pub(super) config: Config,
    pub(super) access: Access,
    pub(crate) board: Board,
    pub(super) metrics: Metrics,
    pub(super) stop: CancellationToken,
    pub(super) connections: TaskTracker,
    pub(super) link: cluster::Link,
    /// For parsing bodies.
    pub(super) chores: Chores,
    /// For looking at windows, which may take long and must not hold up the samples.
    pub(super) queries: Chores,
    /// Bytes of large request bodies that may still be held.
    pub(super) body_room: Arc<Semaphore>,
    /// What keeps the daemon from being ready, by the part that it is wrong with.
    faults: Mutex<BTreeMap<&'static str, String>>,
    throttle: Throttle,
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
        let hub = Self {
            body_room: Arc::new(Semaphore::new(4 * config.limits.body_bytes)),
            config,
            access,
            board: Board::new(),
            metrics: Metrics::new()?,
            stop: CancellationToken::new(),
            connections: TaskTracker::new(),
            link: cluster::Link::default(),
            chores: Chores::new(2),
            queries: Chores::new(1),
            faults: Mutex::default(),
            throttle: Throttle::default(),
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

    /// The latest report, unless there is no such stream.
    pub(super) async fn latest(&self, stream: String) -> Result<Option<Arc<Report>>, Unavailable> {
        if self.board.status(&stream).is_none() {
            return Ok(None);
        }
        let first =
            tokio::time::timeout(FIRST_REPORT, pin!(self.board.follow(stream)).next()).await;
        first.map_err(|_| Unavailable("the first report is still being computed".to_owned()))
    }

    /// A stream's reports until the daemon stops.
    pub(super) fn follow(&self, stream: String) -> impl Stream<Item = Arc<Report>> + Send + use<> {
        self.board
            .follow(stream)
            .take_until(self.stop.clone().cancelled_owned())
    }

    /// Notes what is wrong with a part of the daemon, or that nothing is any more.
    pub(super) fn set_fault(&self, part: &'static str, fault: Option<String>) {
        self.metrics
            .ready
            .with_label_values(&[part])
            .set(fault.is_none().into());
        let mut faults = lock(&self.faults);
        match (faults.remove(part), &fault) {
            (Some(_), None) => tracing::info!(part, "ready"),
            (before, Some(now)) if before.as_ref() != Some(now) => {
                tracing::warn!(part, "not ready: {now}")
            }
            _ => {}
        }
        faults.extend(fault.map(|fault| (part, fault)));
    }

    /// Marks a part as not ready yet, which is no cause for a warning.
    pub(super) fn await_part(&self, part: &'static str) {
        self.metrics.ready.with_label_values(&[part]).set(0);
        lock(&self.faults).insert(part, "connecting".to_owned());
    }

    pub(super) fn readiness(&self) -> Result<(), Unavailable> {
        let faults: Vec<String> = lock(&self.faults)
            .iter()
            .map(|(part, fault)| format!("{part}: {fault}"))
            .collect();
        match faults.is_empty() {
            _ if self.stop.is_cancelled() => Err(stopped(())),
            true => Ok(()),
            false => Err(Unavailable(faults.join("; "))),
        }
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

    /// Counts the refusal of a whole request or message.
    pub(super) fn refuse(&self, cause: &Refusal, source: &str) {
        self.metrics.rejected[cause.reason as usize].inc();
        if self.throttle.allows() {
            tracing::warn!(source, "refused: {}", cause.message);
        }
    }

    pub(super) fn refuse_connection(&self, cause: impl Display) {
        self.metrics.connections_refused.inc();
        if self.throttle.allows() {
            tracing::warn!("refused a connection: {cause}");
        }
    }
}
