//! What a worker's own listeners receive goes through JetStream too, to reach the owner in order.

use std::collections::VecDeque;
use std::sync::Arc;

use async_nats::jetstream::Message;
use async_nats::{HeaderMap, header};
use async_trait::async_trait;
use serde_json::{Map, Value, json};

use super::jetstream::{JetStreamStore, PART_BYTES};
use super::leases::LeaseStore;
use super::{Cluster, subjects};
use crate::daemon::backoff;
use crate::daemon::engine::{Action, Receipt};
use crate::daemon::error::Unavailable;
use crate::daemon::sink::Sink;
use crate::formats::{Batch, Parser, Run, write_samples};
use crate::stream::Timestamp;
use crate::stream::intake::Samples;

/// This header marks a message as an action on its stream.
const HEADER: &str = "Shapewatch-Command";
/// The first release marked what it forwarded with this header. In such an object every field is a channel.
const FORWARDED: &str = "Shapewatch-Forwarded";
/// Messages whose acknowledgement may be outstanding. This many hide the round trip to the broker.
const IN_FLIGHT: usize = 64;

/// The action that a message among a stream's samples asks for, if it is no sample.
pub(super) fn action(message: &Message) -> Option<Action> {
    Action::parse(header_of(message, HEADER)?)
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
        if store.lease(stream).await?.0.is_none() {
            return Ok(false);
        }
        send_action(&store, stream, action).await?;
        Ok(true)
    }
}

/// Puts `action` among the samples of `stream`, so that every owner carries it out at the same place.
pub(super) async fn send_action(
    store: &JetStreamStore,
    stream: &str,
    action: Action,
) -> anyhow::Result<()> {
    let mut headers = HeaderMap::new();
    headers.insert(HEADER, action.to_string());
    store
        .jetstream
        .publish_with_headers(subjects::of(stream), headers, Vec::new().into())
        .await?
        .await?;
    Ok(())
}

fn header_of<'a>(message: &'a Message, name: &str) -> Option<&'a str> {
    Some(message.headers.as_ref()?.get(name)?.as_str())
}

/// The samples as lines, in pieces that each fit a message.
fn payloads(samples: &Samples<'_>) -> impl Iterator<Item = Vec<u8>> {
    // A number takes at most 26 bytes, a name's escapes at most double it, and a time and the keys take 64.
    let count = (PART_BYTES / (30 * samples.width + 2 * samples.fields.len() + 64)).max(1);
    (0..samples.len()).step_by(count).map(move |first| {
        let mut lines = Vec::new();
        write_samples(
            &mut lines,
            None,
            &samples.part(first..samples.len().min(first + count)),
        )
        .expect("a vector takes any bytes");
        lines
    })
}

/// The samples of a message on the subject of `stream`, which arrived when JetStream stored it.
pub(super) fn samples(
    parser: &Parser,
    stream: &str,
    message: &Message,
    arrival: Timestamp,
) -> Batch {
    let fields = header_of(message, FORWARDED)
        .and_then(|_| serde_json::from_slice::<Map<String, Value>>(&message.payload).ok());
    let rewritten = fields.map(|fields| json!({ "fields": fields.keys().collect::<Vec<_>>(), "point": fields.values().collect::<Vec<_>>() }).to_string());
    let mut batch = parser
        .message(
            stream,
            rewritten
                .as_ref()
                .map_or(&message.payload, |text| text.as_bytes()),
        )
        .only(stream);
    batch.arrival = Some(arrival);
    batch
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
    for (number, run) in runs.into_iter().enumerate() {
        let subject = subjects::of(run.stream);
        for (part, payload) in payloads(&run.samples)
            .collect::<Vec<_>>()
            .into_iter()
            .enumerate()
        {
            let mut headers = HeaderMap::new();
            headers.insert(header::NATS_MESSAGE_ID, format!("{id:x}-{number}-{part}"));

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
        accepted: batch.len(),
        refused: std::mem::take(&mut batch.refused),
    })
}
