//! The messages on a stream's subject: samples, and actions between them.

use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::jetstream::Message;
use serde_json::{Map, Value, json};

use super::jetstream::JetStreamStore;
use super::subjects;
use crate::daemon::engine::Action;
use crate::formats::{Batch, Parser};
use crate::stream::{Origin, Timestamp};

/// This header marks a message as an action on its stream.
const HEADER: &str = "Shapewatch-Command";
/// This header holds the [`Origin`] of samples that have one: `polled` or `pushed`, and the step in milliseconds.
const ORIGIN: &str = "Shapewatch-Origin";
/// The first release marked what it forwarded with this header. In such an object every field is a channel.
const FORWARDED: &str = "Shapewatch-Forwarded";

/// The action that a message among a stream's samples asks for, if it is no sample.
pub(super) fn action(message: &Message) -> Option<Action> {
    Action::parse(header_of(message, HEADER)?)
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

/// The headers of samples from `origin`.
pub(super) fn headers(origin: Option<Origin>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    if let Some(Origin { step, is_polled }) = origin {
        headers.insert(
            ORIGIN,
            format!(
                "{} {}",
                if is_polled { "polled" } else { "pushed" },
                step.as_millis()
            ),
        );
    }
    headers
}

fn origin(message: &Message) -> Option<Origin> {
    let (way, step) = header_of(message, ORIGIN)?.split_once(' ')?;
    let origin = Origin {
        step: Duration::from_millis(step.parse().ok()?),
        is_polled: way == "polled",
    };
    origin.is_valid().then_some(origin)
}

fn header_of<'a>(message: &'a Message, name: &str) -> Option<&'a str> {
    Some(message.headers.as_ref()?.get(name)?.as_str())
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
    (batch.arrival, batch.origin) = (Some(arrival), origin(message));
    batch
}
