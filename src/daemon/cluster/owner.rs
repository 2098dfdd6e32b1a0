//! One stream, from claiming its lease to handing it over.
//!
//! The owner restores the checkpoint and reads on from the sequence number that it covers. It runs
//! every update, reading no faster than that allows. So the outcome depends only on the messages,
//! and not on who handled them.

use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context as _, Result, anyhow, ensure};
use async_nats::jetstream::Message;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use futures_util::{StreamExt, stream::BoxStream};
use tokio_util::sync::CancellationToken;

use super::leases::{Lease, LeaseStore, lease_key};
use super::session::Session;
use super::{forward, subjects};
use crate::daemon::backoff::{self, back_off};
use crate::daemon::engine::Action;
use crate::daemon::storage::format::{self, DecodeError};
use crate::formats::Batch;

/// The most messages in one fetch. This many make the cost of the request itself small.
const FETCH_MESSAGES: usize = 500;
/// A fetch holds one message of the largest size, and this for its subject and headers.
const ENVELOPE_BYTES: usize = 8 << 10;
/// How long a fetch waits for messages. A silent stream costs the broker one request in this time.
const FETCH_WAIT: Duration = Duration::from_secs(2);
/// Updates that may be due when more samples are read. Two keep a thread busy during a fetch.
const BACKLOG: u64 = 2;
/// Failures in a row before a warning is logged. A change of JetStream's leader causes fewer.
const FAILURES_BEFORE_WARNING: u32 = 4;

struct StreamOwner {
    session: Session,
    stream: String,
    /// The lease as it is stored, and its revision.
    lease: Lease,
    revision: u64,
    /// Every message of the stream up to this sequence number has been taken.
    covered: u64,
    has_unsaved_samples: bool,
    saved: Instant,
}

/// Claims a stream and reads it until `hand_over` is cancelled or the stream is deleted. Gives its name.
pub(super) async fn hold(session: Session, stream: String, hand_over: CancellationToken) -> String {
    let owned = async {
        let Some(mut owner) = StreamOwner::claim(session.clone(), &stream).await? else {
            return Ok(());
        };
        let (mut failures, mut covered) = (0, owner.covered);
        // A broken consumer costs only a new one. The session ends this task if the lease lapses.
        while let Err(error) = owner.consume(&hand_over).await {
            ensure!(!hand_over.is_cancelled(), error);
            if failures == FAILURES_BEFORE_WARNING {
                tracing::warn!(
                    stream,
                    "cannot read the stream, and will keep trying: {error:#}"
                );
            }
            failures = if owner.covered > covered {
                0
            } else {
                failures + 1
            };
            covered = owner.covered;
            tokio::time::sleep(back_off(failures)).await;
            owner.confirm().await?;
        }
        anyhow::Ok(())
    };
    if let Err(error) = owned.await {
        tracing::warn!(stream, "letting go of the stream: {error:#}");
        backoff::pause().await;
    }
    let _ = session.engine.release(vec![stream.clone()]).await;
    while session.store.free(&stream, &session.id).await.is_err() {
        backoff::pause().await;
    }
    stream
}

/// The messages of a fetch as they arrive. An error only ends it, as when it has reached its bytes:
/// a message that went missing shows in the consumer's numbering.
fn in_chunks(fetch: pull::Batch, hand_over: CancellationToken) -> BoxStream<'static, Vec<Message>> {
    let over = hand_over
        .run_until_cancelled_owned(tokio::time::sleep(FETCH_WAIT + Duration::from_secs(1)));
    fetch
        .take_until(over)
        .filter_map(|message| std::future::ready(message.ok()))
        .ready_chunks(FETCH_MESSAGES)
        .boxed()
}

impl StreamOwner {
    /// Takes the lease and restores the checkpoint. Gives `None` while a living worker has the lease.
    async fn claim(session: Session, stream: &str) -> Result<Option<Self>> {
        let Session {
            context,
            engine,
            store,
            id,
            ..
        } = &session;
        // What was dropped before anyone knew of the stream cannot be told from other streams' samples.
        let dropped = session.retained.borrow().first.saturating_sub(1);
        let Some((lease, revision)) = store.claim(stream, id, dropped).await? else {
            return Ok(None);
        };
        let mut covered = lease.covered;
        if let Some(checkpoint) = &lease.checkpoint {
            match format::read_snapshot(&store.load_checkpoint(stream, checkpoint).await?) {
                Ok(streams) => engine.adopt(streams).await?,
                Err(newer @ DecodeError::Newer(_)) => return Err(newer).context("the checkpoint"),
                Err(error) => {
                    context.metrics.damaged.inc();
                    tracing::error!(
                        stream,
                        "the checkpoint: {error}; starting again from the samples that are retained"
                    );
                    covered = 0;
                }
            }
            tracing::info!(stream, sequence = covered, "stream taken over");
        }
        Ok(Some(Self {
            session,
            stream: stream.to_owned(),
            lease,
            revision,
            covered,
            has_unsaved_samples: false,
            saved: Instant::now(),
        }))
    }

    /// Fails if the lease is known to be another's. A write whose answer was lost may have changed it.
    async fn confirm(&mut self) -> Result<()> {
        if let Ok((lease, revision)) = self.session.store.lease(&self.stream).await {
            self.lease = lease
                .filter(|lease| lease.owner == self.lease.owner)
                .context("its lease has passed on")?;
            self.revision = revision;
        }
        Ok(())
    }

    /// Reads until the stream is handed over or deleted.
    async fn consume(&mut self, hand_over: &CancellationToken) -> Result<()> {
        self.skip_what_is_gone();
        let config = pull::Config {
            filter_subject: subjects::of(&self.stream),
            deliver_policy: DeliverPolicy::ByStartSequence {
                start_sequence: self.covered + 1,
            },
            ack_policy: AckPolicy::None,
            inactive_threshold: Duration::from_secs(30),
            memory_storage: true,
            num_replicas: 1,
            ..pull::Config::default()
        };
        let (mut consumer, mut delivered): (PullConsumer, u64) =
            (self.session.store.points.create_consumer(config).await?, 0);
        while !hand_over.is_cancelled() {
            let (last, before) = (self.session.retained.borrow().last, delivered);
            let fetch = consumer
                .batch()
                .max_messages(FETCH_MESSAGES)
                .max_bytes(self.session.store.jetstream.client().max_payload() + ENVELOPE_BYTES)
                .expires(FETCH_WAIT)
                .messages()
                .await?;
            let mut fetch = in_chunks(fetch, hand_over.clone());
            while let Some(messages) = fetch.next().await {
                if !self.take(messages, &mut delivered).await? {
                    return Ok(());
                }
            }
            if delivered == before && !hand_over.is_cancelled() {
                let info = consumer.info().await?;
                ensure!(
                    info.delivered.consumer_sequence == delivered,
                    "a message went missing on its way"
                );
                self.covered = if info.num_pending == 0 {
                    self.covered.max(last)
                } else {
                    self.covered
                };
                // Only a stream that has been read to its end is known to be silent.
                if info.num_pending == 0
                    && let Some(until) = self.session.engine.steps_due(&self.stream).await?
                {
                    forward::send_action(
                        &self.session.store,
                        &self.stream,
                        Action::CloseSteps(until),
                    )
                    .await?;
                }
            }
            self.skip_what_is_gone();
            let config = &self.session.context.config.nats;
            // A silent stream saves too, now and then, so that its place stays within the retention.
            let period = if self.has_unsaved_samples {
                config.checkpoint_every.0
            } else {
                config.retention.0 / 4
            };
            if self.saved.elapsed() >= period && self.covered > self.lease.covered {
                self.save(self.lease.owner.clone()).await?;
            }
        }
        self.save(None).await
    }

    fn skip_what_is_gone(&mut self) {
        let gone = self
            .session
            .retained
            .borrow()
            .first
            .saturating_sub(self.covered + 1);
        if gone > 0 {
            self.session.context.metrics.gaps.inc();
            tracing::warn!(
                stream = self.stream,
                "retention dropped {gone} messages before they were read; some may have been this stream's"
            );
            self.covered += gone;
        }
    }

    /// Hands messages to the engine, and tells whether the stream still exists.
    async fn take(&mut self, messages: Vec<Message>, delivered: &mut u64) -> Result<bool> {
        let (mut batches, mut sequence) = (Vec::new(), self.covered);
        for message in messages {
            let info = message.info().map_err(|error| anyhow!(error))?;
            *delivered += 1;
            ensure!(
                info.consumer_sequence == *delivered,
                "a message went missing on its way"
            );
            let Some(action) = forward::action(&message) else {
                let arrival = SystemTime::from(info.published).into();
                batches.push(forward::samples(
                    &self.session.context.parser,
                    &self.stream,
                    &message,
                    arrival,
                ));
                sequence = info.stream_sequence;
                continue;
            };
            self.ingest(std::mem::take(&mut batches), sequence, 0)
                .await?;
            sequence = info.stream_sequence;
            if action == Action::Delete {
                let before = self.covered;
                // After a failure the command has to be read again.
                return self
                    .delete(sequence)
                    .await
                    .map(|()| false)
                    .inspect_err(|_| self.covered = before);
            }
            self.session.engine.control(&self.stream, action).await?;
        }
        self.ingest(batches, sequence, BACKLOG).await.map(|()| true)
    }

    /// Files the messages up to `sequence`, and waits until at most `backlog` updates are due.
    async fn ingest(&mut self, batches: Vec<Batch>, sequence: u64, backlog: u64) -> Result<()> {
        let (engine, source) = (&self.session.engine, subjects::of(&self.stream));
        engine.deliver(batches, source.into()).await?;
        (self.covered, self.has_unsaved_samples) = (self.covered.max(sequence), true);
        Ok(engine.catch_up(&self.stream, backlog).await?)
    }

    /// Stores a checkpoint if there are unsaved samples, and writes the lease with it and with `owner`.
    async fn save(&mut self, owner: Option<String>) -> Result<()> {
        let Session { engine, store, .. } = &self.session;
        let (mut lease, mut obsolete) = (
            Lease {
                owner,
                covered: self.covered,
                ..self.lease.clone()
            },
            None,
        );

        if self.has_unsaved_samples
            && let Some(snapshot) = engine.snapshot(&self.stream).await?
        {
            let mut bytes = Vec::new();
            format::write_snapshot(&[snapshot], &mut bytes)?;
            (lease.checkpoint, obsolete) =
                Some(store.save_checkpoint(&self.stream, &bytes).await?).unzip();
        }
        if lease.owner.is_none() {
            // The next owner may start the moment that the lease is free.
            engine.release(vec![self.stream.clone()]).await?;
        }
        self.revision = store
            .write(&lease_key(&self.stream), &lease, self.revision)
            .await?;
        (self.lease, self.has_unsaved_samples, self.saved) = (lease, false, Instant::now());
        if let Some(before) = obsolete {
            // What is left now goes with the next checkpoint.
            let _ = store.drop_checkpoints(&self.stream, before).await;
        }
        Ok(())
    }

    /// The lease first says that nothing up to the command counts, so that a crash halfway is harmless.
    async fn delete(&mut self, sequence: u64) -> Result<()> {
        let Session { engine, store, .. } = self.session.clone();
        engine.control(&self.stream, Action::Delete).await?;
        (self.lease.checkpoint, self.covered) = (None, sequence);
        self.save(self.lease.owner.clone()).await?;
        store
            .points
            .purge()
            .filter(subjects::of(&self.stream))
            .sequence(sequence + 1)
            .await?;
        store.drop_checkpoints(&self.stream, self.revision).await?;
        store.delete(&lease_key(&self.stream), self.revision).await
    }
}
