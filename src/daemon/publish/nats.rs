//! Publishes every report, and the start and the end of every episode, on NATS subjects.

use std::pin::pin;

use async_nats::Client;
use futures_util::{Stream, StreamExt};
use serde::Serialize;

use crate::daemon::{context::Context, names};

pub(in crate::daemon) async fn publish(context: &Context, client: &Client) {
    tokio::join!(
        forward(
            context,
            client,
            "shapewatch.reports",
            context.statuses.subscribe(),
            |report| &report.stream
        ),
        forward(
            context,
            client,
            "shapewatch.episodes",
            context.statuses.episode_news(),
            |episode| &episode.stream
        ),
    );
}

/// Publishes each item as JSON, on the subject that is `prefix` followed by its stream's name.
async fn forward<T: Serialize>(
    context: &Context,
    client: &Client,
    prefix: &str,
    items: impl Stream<Item = T>,
    stream_of: fn(&T) -> &str,
) {
    let mut items = pin!(items);
    while let Some(item) = items.next().await {
        let (stream, json) = (
            stream_of(&item),
            serde_json::to_vec(&item).unwrap_or_default(),
        );
        if context.statuses.holds_lease()
            && let Err(error) = client
                .publish(
                    format!("{prefix}.{}", names::in_subject(stream)),
                    json.into(),
                )
                .await
        {
            tracing::warn!(stream, "cannot publish to {prefix}: {error}");
        }
    }
}
