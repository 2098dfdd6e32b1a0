//! One worker's time among the others, under one ID.
//!
//! A worker renews its key several times in each lease. Another that sees the same revision for a
//! whole lease deletes the key, on condition of that revision, which frees all its streams. The
//! silent worker has stopped reporting before that, and cannot renew again. No clocks are compared.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::ledger::{Extent, Ledger, Worker, worker_key};
use super::{PART, assignment, tenure};
use crate::daemon::context::Context;
use crate::daemon::engine::EngineHandle;

/// How long a stopping worker may take to hand its streams over.
const FAREWELL: Duration = Duration::from_secs(5);

/// What a worker's streams share.
#[derive(Clone)]
pub(super) struct Session {
    pub(super) context: Arc<Context>,
    pub(super) engine: EngineHandle,
    pub(super) ledger: Arc<Ledger>,
    pub(super) id: String,
    pub(super) extent: watch::Receiver<Extent>,
}

/// Ends without an error only when the daemon stops.
pub(super) async fn run(
    context: &Arc<Context>,
    engine: &EngineHandle,
    ledger: Arc<Ledger>,
    http: Option<String>,
) -> Result<()> {
    let id = format!("{:016x}", rand::random::<u64>());
    let name = context
        .config
        .nats
        .name
        .clone()
        .or_else(|| std::env::var("HOSTNAME").ok())
        .unwrap_or_else(|| id.clone());
    let (extent, receiver) = watch::channel(Extent::default());
    let session = Session {
        context: context.clone(),
        engine: engine.clone(),
        ledger: ledger.clone(),
        id: id.clone(),
        extent: receiver,
    };
    let mut crew = Crew {
        session: session.clone(),
        extent,
        seen: HashMap::new(),
        tasks: JoinSet::new(),
        held: HashMap::new(),
    };
    let outcome = tokio::select! {
        error = stay_alive(&session, Worker { name, http }) => Err(error),
        () = crew.work() => Ok(()),
    };
    crew.tasks.shutdown().await;
    let _ = engine.release(crew.held.into_keys().collect()).await;
    // This spares the others the wait for the lease. If it fails, they wait.
    let _ = async {
        ledger
            .delete(&worker_key(&id), ledger.worker(&id).await?.1)
            .await
    }
    .await;
    outcome
}

/// Returns when the worker can no longer be sure of its streams.
async fn stay_alive(
    Session {
        context,
        ledger,
        id,
        ..
    }: &Session,
    worker: Worker,
) -> anyhow::Error {
    let lease = context.config.nats.lease.0;
    let (mut revision, mut sure_until) = (0, Instant::now() + lease);
    loop {
        let began = Instant::now();
        let renew = async {
            match ledger.write(&worker_key(id), &worker, revision).await {
                Ok(new) => Ok(Ok(new)),
                // The write may have worked though its answer was lost.
                Err(error) => match ledger.worker(id).await {
                    Ok((None, _)) if revision > 0 => {
                        bail!("another worker has taken over this one's streams")
                    }
                    found => Ok(Err((found.map_or(revision, |(_, found)| found), error))),
                },
            }
        };
        match tokio::time::timeout_at(sure_until, renew).await {
            _ if Instant::now() >= sure_until => {
                return anyhow!("the lease could not be renewed in time");
            }
            Err(elapsed) => return elapsed.into(),
            Ok(Err(lost)) => return lost,
            Ok(Ok(Ok(new))) => {
                (revision, sure_until) = (new, began + lease.mul_f64(0.9));
                context.statuses.set_lease_end(sure_until);
                context.health.set_fault(PART, None);
            }
            Ok(Ok(Err((found, error)))) => {
                revision = found;
                context
                    .health
                    .set_fault(PART, Some(format!("cannot renew the lease: {error:#}")));
            }
        }
        tokio::time::sleep_until(began + lease / 8).await;
    }
}

struct Crew {
    session: Session,
    extent: watch::Sender<Extent>,
    /// Each worker's revision, and since when it has been seen unchanged.
    seen: HashMap<String, (u64, Instant)>,
    tasks: JoinSet<String>,
    /// The streams that are owned or being claimed, each with the signal to hand it over.
    held: HashMap<String, CancellationToken>,
}

impl Crew {
    async fn work(&mut self) {
        let stop = self.session.context.stop.clone();
        let period =
            (self.session.context.config.nats.lease.0 / 10).max(Duration::from_millis(200));
        let rounds = async {
            loop {
                if let Err(error) = self.round().await {
                    // While the broker is away nobody can renew, and that time must not count.
                    self.seen.clear();
                    tracing::debug!("cannot look at the other workers: {error:#}");
                }
                tokio::time::sleep(period).await;
            }
        };
        stop.run_until_cancelled(rounds).await;
        self.held.values().for_each(CancellationToken::cancel);
        let _ = tokio::time::timeout(FAREWELL, async {
            while self.tasks.join_next().await.is_some() {}
        })
        .await;
    }

    async fn living_workers(&mut self) -> Result<BTreeSet<String>> {
        let Session {
            context, ledger, ..
        } = &self.session;
        let mut living = HashMap::new();
        for id in ledger.workers().await? {
            let asked = Instant::now();
            let (worker, revision) = ledger.worker(&id).await?;
            let since = self
                .seen
                .get(&id)
                .filter(|(seen, _)| *seen == revision)
                .map_or_else(Instant::now, |(_, since)| *since);
            match worker {
                Some(_) if asked.saturating_duration_since(since) < context.config.nats.lease.0 => {
                    living.insert(id, (revision, since));
                }
                silent => {
                    silent.inspect(|worker| {
                        tracing::warn!(
                            worker = worker.name,
                            "a worker has fallen silent; taking over its streams"
                        )
                    });
                    // Where this fails, it has come back, or another was first.
                    let _ = ledger.delete(&worker_key(&id), revision).await;
                }
            }
        }
        self.seen = living;
        Ok(self.seen.keys().cloned().collect())
    }

    async fn round(&mut self) -> Result<()> {
        while let Some(ended) = self.tasks.try_join_next() {
            self.held.remove(&ended?);
        }
        let workers = self.living_workers().await?;
        let Session {
            context,
            ledger,
            id,
            ..
        } = &self.session;
        let (streams, extent) = ledger.streams().await?;
        self.extent.send_replace(extent);
        let ours = assignment::share(&streams, &workers, id);
        context.metrics.workers.set(workers.len() as i64);
        context.metrics.assigned.set(ours.len() as i64);
        self.held
            .iter()
            .filter(|(stream, _)| !ours.contains(stream.as_str()))
            .for_each(|(_, leave)| leave.cancel());
        for stream in ours {
            if !self.held.contains_key(stream) && self.held.len() < context.config.limits.streams {
                let leave = self.held.entry(stream.to_owned()).or_default().clone();
                self.tasks
                    .spawn(tenure::hold(self.session.clone(), stream.to_owned(), leave));
            }
        }
        Ok(())
    }
}
