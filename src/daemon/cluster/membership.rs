//! Which workers are alive.
//!
//! A worker renews its key several times in each lease. Another that sees the same revision for a
//! whole lease deletes the key, on condition of that revision, which frees all its streams. The
//! silent worker has stopped reporting before that, and cannot renew again. No clocks are compared.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use anyhow::{Error, Result, anyhow, bail};
use tokio::time::Instant;

use super::leases::{LeaseStore, Worker, worker_key};

/// Renewals in one lease. With this many, a change of JetStream's leader costs no lease.
const RENEWALS: u32 = 8;
/// The share of its lease that a worker relies on. The rest allows for clocks that run at different rates.
const TRUSTED_SHARE: f64 = 0.9;

/// Renews a worker's key, and returns when the worker can no longer be sure of its streams.
/// `renewed` is told of each try: until when the streams are safe, or why it failed.
pub(super) async fn heartbeat(
    store: &impl LeaseStore,
    id: &str,
    worker: Worker,
    lease: Duration,
    mut renewed: impl FnMut(Result<Instant>),
) -> Error {
    let (mut revision, mut sure_until) = (0, Instant::now() + lease);
    loop {
        let began = Instant::now();
        match tokio::time::timeout_at(sure_until, renew(store, id, &worker, &mut revision)).await {
            _ if Instant::now() >= sure_until => {
                return anyhow!("the lease could not be renewed in time");
            }
            Err(elapsed) => return elapsed.into(),
            Ok(Err(lost)) => return lost,
            Ok(Ok(Some(failure))) => renewed(Err(failure)),
            Ok(Ok(None)) => {
                sure_until = began + lease.mul_f64(TRUSTED_SHARE);
                renewed(Ok(sure_until));
            }
        }
        tokio::time::sleep_until(began + lease / RENEWALS).await;
    }
}

/// Writes the key once. Gives a failure that is worth another try, and fails if the key is gone.
async fn renew(
    store: &impl LeaseStore,
    id: &str,
    worker: &Worker,
    revision: &mut u64,
) -> Result<Option<Error>> {
    match store.write(&worker_key(id), worker, *revision).await {
        Ok(new) => {
            *revision = new;
            Ok(None)
        }
        Err(failure) => {
            // The write may have worked though its answer was lost.
            match store.worker(id).await {
                Ok((None, _)) if *revision > 0 => {
                    bail!("another worker has taken over this one's streams")
                }
                Ok((_, found)) => *revision = found,
                Err(_) => {}
            }
            Ok(Some(failure))
        }
    }
}

/// One worker's view of the others.
pub(super) struct Membership {
    lease: Duration,
    /// Each worker's revision, and since when it has been seen unchanged.
    seen: HashMap<String, (u64, Instant)>,
}

impl Membership {
    pub(super) fn new(lease: Duration) -> Self {
        Self {
            lease,
            seen: HashMap::new(),
        }
    }

    /// Gives every worker a whole lease from the next look.
    pub(super) fn forget(&mut self) {
        self.seen.clear();
    }

    /// The IDs of the living workers. The keys of silent ones are deleted.
    pub(super) async fn living(&mut self, store: &impl LeaseStore) -> Result<BTreeSet<String>> {
        let mut living = HashMap::new();
        for id in store.workers().await? {
            let asked = Instant::now();
            let (worker, revision) = store.worker(&id).await?;
            let unchanged = self.seen.get(&id).filter(|(seen, _)| *seen == revision);
            let since = unchanged.map_or_else(Instant::now, |(_, since)| *since);
            if let Some(worker) = worker {
                if asked.saturating_duration_since(since) < self.lease {
                    living.insert(id, (revision, since));
                    continue;
                }
                tracing::warn!(
                    worker = worker.name,
                    "a worker has fallen silent; taking over its streams"
                );
            }
            // If this fails, the worker has come back, or another was first.
            let _ = store.delete(&worker_key(&id), revision).await;
        }
        self.seen = living;
        Ok(self.seen.keys().cloned().collect())
    }
}
