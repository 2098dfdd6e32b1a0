//! Publishes the state and the episodes of each stream to an MQTT broker.

use std::collections::HashMap;
use std::pin::pin;
use std::time::Duration;

use futures_util::StreamExt;
use rumqttc::{AsyncClient, PublishOptions, QoS};
use serde_json::json;

use crate::daemon::{context::Context, names};
use crate::stream::State;

/// How often the retained states are checked against the streams. A check copies every stream's
/// status, which for 10,000 streams takes some milliseconds.
const REVIEW: Duration = Duration::from_secs(2);

/// Keeps each stream's state retained at the broker. The reviews make up for changes that were missed
/// in a crowd or an outage, and withdraw the states of deleted streams.
pub(in crate::daemon) async fn publish_alerts(context: &Context, client: &AsyncClient) {
    let (mut changes, mut reviews) = (
        pin!(context.statuses.changes()),
        tokio::time::interval(REVIEW),
    );
    let mut retained: HashMap<String, State> = HashMap::new();
    loop {
        let reports = tokio::select! {
            biased;
            Some(report) = changes.next() => vec![report],
            _ = reviews.tick() => {
                let gone: Vec<_> = retained.extract_if(|stream, _| context.statuses.get(stream).is_none()).collect();
                // A worker's stream may only have moved.
                for (stream, _) in gone.into_iter().filter(|_| context.config.nats.url.is_none()) {
                    retain(context, client, &stream, String::new()).await;
                }
                context.statuses.all().into_iter().filter_map(|(_, status)| status.report.filter(|report| report.state == status.state)).collect()
            }
        };
        for report in reports {
            let before = retained.insert(report.stream.clone(), report.state);
            if before.unwrap_or(State::Warming) != report.state {
                let news = json!({ "stream": report.stream, "seq": report.seq, "time": report.time, "state": report.state, "score": report.score, "explanation": report.explanation });
                retain(context, client, &report.stream, news.to_string()).await;
            }
        }
    }
}

/// Sends each episode when it starts and when it ends. These are news and no state, so none is retained.
pub(in crate::daemon) async fn publish_episodes(context: &Context, client: &AsyncClient) {
    let mut episodes = pin!(
        context
            .statuses
            .episode_news(Some(context.metrics.unpublished("mqtt")))
    );
    while let Some(episode) = episodes.next().await {
        let (prefix, options) = (
            &context.config.mqtt.episodes,
            PublishOptions::new(QoS::AtLeastOnce),
        );
        send(
            client,
            prefix,
            &episode.stream,
            serde_json::to_string(&*episode).unwrap_or_default(),
            options,
        )
        .await;
    }
}

async fn retain(context: &Context, client: &AsyncClient, stream: &str, payload: String) {
    let options = PublishOptions::new(QoS::AtLeastOnce).retained();
    send(
        client,
        &context.config.mqtt.alerts,
        stream,
        payload,
        options,
    )
    .await;
}

async fn send(
    client: &AsyncClient,
    prefix: &str,
    stream: &str,
    payload: String,
    options: PublishOptions,
) {
    let topic = format!("{prefix}/{}", names::in_topic(stream));
    if let Err(error) = client.publish(topic, payload, options).await {
        tracing::warn!(stream, "cannot publish to {prefix}: {error}");
    }
}
