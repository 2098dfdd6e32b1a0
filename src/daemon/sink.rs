//! Where listeners put what they receive.
//!
//! A single daemon has a [`LocalSink`], and a worker has one that writes to JetStream. The choice is
//! made once, at the start, so no listener knows which it has.

use std::sync::Arc;

use async_trait::async_trait;

use super::backoff;
use super::engine::{Action, EngineHandle, Receipt};
use super::error::Unavailable;
use crate::formats::Batch;

/// In each method, `source` names the sender in the log.
#[async_trait]
pub(super) trait Sink: Send + Sync {
    /// Hands over a batch whose sender expects no answer. It waits while there is no room.
    async fn submit(&self, batch: Batch, source: Arc<str>) -> Result<(), Unavailable>;

    /// Hands over a batch, and waits until it is stored and can be acknowledged.
    async fn deliver(&self, batch: Batch, source: Arc<str>) -> Result<Receipt, Unavailable>;

    /// Like [`Self::deliver`], for a sender that cannot be told of a failure: it tries until it works.
    async fn deliver_with_retries(&self, batch: Batch, source: Arc<str>);

    /// Carries out `action` after the samples handed over so far, and tells whether the stream existed.
    async fn control(&self, stream: &str, action: Action) -> Result<bool, Unavailable>;
}

/// Delivers to this daemon's own engine.
pub(super) struct LocalSink(pub(super) EngineHandle);

#[async_trait]
impl Sink for LocalSink {
    async fn submit(&self, batch: Batch, source: Arc<str>) -> Result<(), Unavailable> {
        if batch.is_empty() {
            return Ok(());
        }
        self.0.backpressure.wait(&batch).await;
        self.0.submit(batch, source).await
    }

    async fn deliver(&self, batch: Batch, source: Arc<str>) -> Result<Receipt, Unavailable> {
        self.0.backpressure.wait(&batch).await;
        Ok(self.0.deliver(vec![batch], source).await?.remove(0))
    }

    async fn deliver_with_retries(&self, batch: Batch, source: Arc<str>) {
        while self.deliver(batch.clone(), source.clone()).await.is_err() {
            backoff::pause().await;
        }
    }

    async fn control(&self, stream: &str, action: Action) -> Result<bool, Unavailable> {
        self.0.control(stream, action).await
    }
}
