//! What a worker's own listeners receive goes through JetStream too, to reach the owner in order.

use std::collections::VecDeque;
use std::sync::Arc;

use async_nats::jetstream::Message;
use async_nats::{HeaderMap, header};
use async_trait::async_trait;

use super::jetstream::PART_BYTES;
use super::leases::LeaseStore;
use super::{Cluster, POINTS};
use crate::daemon::backoff;
use crate::daemon::engine::{Action, Receipt};
use crate::daemon::error::Unavailable;
use crate::daemon::sink::Sink;
use crate::formats::{Batch, Run, SEPARATOR, message};

/// This header marks a message as an action on its stream.
const HEADER: &str = "Shapewatch-Command";
/// This header marks samples that a worker has parsed, in which every field is a channel.
const FORWARDED: &str = "Shapewatch-Forwarded";
/// Messages whose acknowledgement may be outstanding. This many hide the round trip to the broker.
const IN_FLIGHT: usize = 64;

/// The action that a message among a stream's samples asks for, if it is no sample.
pub(super) fn action(message: &Message) -> Option<Action> {
    header_of(message, HEADER)?.parse().ok()
}

#[async_trait]
impl Sink for Cluster {
    async fn submit(&self, batch: Batch, source: Arc<str>) -> Result<(), Unavailable> {
        if !batch.is_empty() {
            // The sender is held back while the broker is away.
            self.deliver_with_retries(batch, source).await;
        }
        Ok(())
    }

    async fn deliver(&self, mut batch: Batch, source: Arc<str>) -> Result<Receipt, Unavailable> {
        forward(self, &mut batch, &source, rand::random()).await
    }

    async fn deliver_with_retries(&self, mut batch: Batch, source: Arc<str>) {
        let id = rand::random();
        while forward(self, &mut batch, &source, id).await.is_err() {
            backoff::pause().await;
        }
    }

    async fn control(&self, stream: &str, action: Action) -> Result<bool, Unavailable> {
        let store = self.store()?;
        if store.lease(&shared_name(stream)).await?.0.is_none() {
            return Ok(false);
        }
        let mut headers = HeaderMap::new();
        headers.insert(HEADER, <&str>::from(action));
        let sent = async {
            store
                .jetstream
                .publish_with_headers(subject(stream), headers, Vec::new().into())
                .await?
                .await
        };
        Ok(sent.await.map(|_| true).map_err(anyhow::Error::from)?)
    }
}

fn header_of<'a>(message: &'a Message, name: &str) -> Option<&'a str> {
    Some(message.headers.as_ref()?.get(name)?.as_str())
}

fn subject(stream: &str) -> String {
    POINTS.to_owned() + &shared_name(stream)
}

/// A stream's name among workers: what a subject cannot hold becomes an underscore.
pub(super) fn shared_name(stream: &str) -> String {
    let token = |token: &str| {
        if token.is_empty() {
            "_".to_owned()
        } else {
            token.replace(|c: char| c.is_whitespace() || "*>".contains(c), "_")
        }
    };
    stream.split('.').map(token).collect::<Vec<_>>().join(".")
}

/// Plain lines, or a JSON object for each sample with named fields.
fn payloads(run: &Run<'_>) -> Vec<String> {
    let samples = run.values.chunks_exact(run.channels);
    if !run.fields.is_empty() {
        let object = |sample: &[f64]| {
            run.fields
                .split(SEPARATOR)
                .zip(sample.iter().copied())
                .collect::<serde_json::Value>()
                .to_string()
        };
        return samples.map(object).collect();
    }
    let lines: Vec<String> = samples
        .map(|sample| sample.iter().map(|value| format!("{value:?} ")).collect())
        .collect();
    lines
        .chunks(PART_BYTES / (26 * run.channels))
        .map(|lines| lines.join("\n"))
        .collect()
}

/// The samples of a message on the subject of `stream`.
pub(super) fn samples(stream: &str, message: &Message) -> Batch {
    let is_forwarded = header_of(message, FORWARDED).is_some();
    let clocks = if is_forwarded { &[] } else { message::CLOCKS };
    message::parse_without(clocks, stream, &message.payload).only(stream)
}

/// Returns once JetStream has stored the samples. Their owner may still refuse them.
///
/// Another try with the same `id` stores only what the last one did not.
async fn forward(
    cluster: &Cluster,
    batch: &mut Batch,
    source: &str,
    id: u128,
) -> Result<Receipt, Unavailable> {
    let store = cluster.store()?;
    let failed = |error| Unavailable(format!("NATS did not store the samples: {error}"));
    let (mut unconfirmed, runs): (VecDeque<_>, Vec<Run<'_>>) =
        (VecDeque::new(), batch.runs().collect());
    for run in runs {
        let subject = subject(run.stream);
        for (part, payload) in payloads(&run).into_iter().enumerate() {
            let mut headers = HeaderMap::new();
            headers.insert(
                header::NATS_MESSAGE_ID,
                format!("{id:x}-{}-{part}", run.lines.start),
            );
            headers.insert(FORWARDED, "true");
            let sent =
                store
                    .jetstream
                    .publish_with_headers(subject.clone(), headers, payload.into());
            unconfirmed.push_back(sent.await.map_err(failed)?);
            if unconfirmed.len() > IN_FLIGHT
                && let Some(oldest) = unconfirmed.pop_front()
            {
                oldest.await.map_err(failed)?;
            }
        }
    }
    for confirmation in unconfirmed {
        confirmation.await.map_err(failed)?;
    }
    cluster.context.refusals.lines(&batch.refused, source);
    Ok(Receipt {
        accepted: batch
            .runs()
            .map(|run| run.lines.end - run.lines.start)
            .sum(),
        refused: std::mem::take(&mut batch.refused),
    })
}
