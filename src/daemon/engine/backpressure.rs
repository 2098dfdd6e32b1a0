//! Holds back the senders of history while their streams have too much of it to judge.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::daemon::sync::lock;
use crate::formats::Batch;

#[derive(Default)]
pub(in crate::daemon) struct Backpressure {
    full: Mutex<HashSet<Arc<str>>>,
    eased: Notify,
}

impl Backpressure {
    pub(super) fn set(&self, stream: &Arc<str>, is_full: bool) {
        if is_full {
            lock(&self.full).insert(stream.clone());
        } else {
            lock(&self.full).remove(stream);
            self.eased.notify_waiters();
        }
    }

    /// Waits until every stream of `batch` has room.
    pub(in crate::daemon) async fn wait(&self, batch: &Batch) {
        let is_held = || {
            let full = lock(&self.full);
            !full.is_empty() && batch.runs().any(|run| full.contains(run.stream))
        };
        loop {
            let eased = self.eased.notified();
            if !is_held() {
                return;
            }
            eased.await;
        }
    }
}
