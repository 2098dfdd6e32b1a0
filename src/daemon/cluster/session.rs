//! One worker's time among the others, under one ID. It ends if the worker's key cannot be renewed.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::jetstream::{JetStreamStore, SequenceRange};
use super::leases::{LeaseStore, Worker, worker_key};
use super::membership::{self, Membership};
use super::{CONNECTED, assignment, owner};
use crate::daemon::context::Context;
use crate::daemon::engine::EngineHandle;

/// How long a stopping worker may take to hand its streams over. After half of the default
/// lease, little is gained over letting it lapse.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(5);

/// What a worker's streams share.
#[derive(Clone)]
pub(super) struct Session {
    pub(super) context: Arc<Context>,
    pub(super) engine: EngineHandle,
    pub(super) store: Arc<JetStreamStore>,
    pub(super) id: String,
    pub(super) retained: watch::Receiver<SequenceRange>,
}

/// Ends without an error only when the daemon stops.
pub(super) async fn run(
    context: &Arc<Context>,
    engine: &EngineHandle,
    store: Arc<JetStreamStore>,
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
    let (retained, receiver) = watch::channel(SequenceRange::default());
    let lease = context.config.nats.lease.0;
    let session = Session {
        context: context.clone(),
        engine: engine.clone(),
        store: store.clone(),
        id: id.clone(),
        retained: receiver,
    };
    let mut rebalancer = Rebalancer {
        session,
        retained,
        membership: Membership::new(lease),
        tasks: JoinSet::new(),
        owned: HashMap::new(),
    };
    let renewed = |renewal: Result<_>| match renewal {
        Ok(end) => {
            context.statuses.set_lease_end(end);
            context.health.set_fault(CONNECTED, None);
        }
        Err(error) => context.health.set_fault(
            CONNECTED,
            Some(format!("cannot renew the lease: {error:#}")),
        ),
    };
    let outcome = tokio::select! {
        error = membership::heartbeat(&*store, &id, Worker { name, http }, lease, renewed) => Err(error),
        () = rebalancer.work() => Ok(()),
    };
    rebalancer.tasks.shutdown().await;
    let _ = engine.release(rebalancer.owned.into_keys().collect()).await;
    // This spares the others the wait for the lease. If it fails, they wait.
    let _ = async {
        store
            .delete(&worker_key(&id), store.worker(&id).await?.1)
            .await
    }
    .await;
    outcome
}

/// Starts and ends the owners of streams, so that this worker has its share.
struct Rebalancer {
    session: Session,
    retained: watch::Sender<SequenceRange>,
    membership: Membership,
    tasks: JoinSet<String>,
    /// The streams that are owned or being claimed, each with the signal to hand it over.
    owned: HashMap<String, CancellationToken>,
}

impl Rebalancer {
    async fn work(&mut self) {
        let stop = self.session.context.stop.clone();
        let period =
            (self.session.context.config.nats.lease.0 / 10).max(Duration::from_millis(200));
        let rounds = async {
            loop {
                if let Err(error) = self.round().await {
                    // While the broker is away nobody can renew, and that time must not count.
                    self.membership.forget();
                    tracing::debug!("cannot look at the other workers: {error:#}");
                }
                tokio::time::sleep(period).await;
            }
        };
        stop.run_until_cancelled(rounds).await;
        self.owned.values().for_each(CancellationToken::cancel);
        let _ = tokio::time::timeout(HANDOVER_TIMEOUT, async {
            while self.tasks.join_next().await.is_some() {}
        })
        .await;
    }

    async fn round(&mut self) -> Result<()> {
        while let Some(ended) = self.tasks.try_join_next() {
            self.owned.remove(&ended?);
        }
        let workers = self.membership.living(&*self.session.store).await?;
        let Session {
            context, store, id, ..
        } = &self.session;
        let (streams, retained) = store.streams().await?;
        self.retained.send_replace(retained);
        let ours = assignment::share(&streams, &workers, id);
        context.metrics.workers.set(workers.len() as i64);
        context.metrics.assigned.set(ours.len() as i64);
        self.owned
            .iter()
            .filter(|(stream, _)| !ours.contains(stream.as_str()))
            .for_each(|(_, hand_over)| hand_over.cancel());
        for stream in ours {
            if !self.owned.contains_key(stream) && self.owned.len() < context.config.limits.streams
            {
                let hand_over = self.owned.entry(stream.to_owned()).or_default().clone();
                self.tasks.spawn(owner::hold(
                    self.session.clone(),
                    stream.to_owned(),
                    hand_over,
                ));
            }
        }
        Ok(())
    }
}
