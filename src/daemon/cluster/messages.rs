//! The messages on a stream's subject: samples, and actions between them.

use async_nats::HeaderMap;
use async_nats::jetstream::Message;
use serde_json::{Map, Value, json};

use super::jetstream::JetStreamStore;
use super::subjects;
use crate::daemon::engine::Action;
use crate::formats::{Batch, Parser};
use crate::stream::Timestamp;

/// This header marks a message as an action on its stream.
const HEADER: &str = "Shapewatch-Command";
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
    batch.arrival = Some(arrival);
    batch
}
