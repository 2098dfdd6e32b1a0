//! Samples from an MQTT broker, and alerts back to it.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use rumqttc::{
    AsyncClient, Event, Incoming, MqttOptions, Publish, PublishOptions, QoS, SubscribeReasonCode,
};
use serde_json::json;

use super::Hub;
use super::backoff::{self, back_off};
use crate::formats::{Reason, message};
use crate::stream::State;

const PART: &str = "mqtt";
/// Acknowledgements and alerts on their way to the broker.
const QUEUE: usize = 4096;
/// How often the retained states are checked against the streams.
const REVIEW: Duration = Duration::from_secs(2);

pub(super) async fn serve(hub: Arc<Hub>, options: MqttOptions) {
    let (client, mut events) = AsyncClient::builder(options).capacity(QUEUE).build();
    let receive = async {
        let (mut failures, mut unconfirmed) = (0, 0);
        loop {
            match events.poll().await {
                Ok(Event::Incoming(Incoming::ConnAck(_))) => {
                    let (client, topics) = (client.clone(), hub.config.mqtt.topics.clone());
                    unconfirmed = topics.len();
                    // The queue may be full of alerts, and only this loop empties it.
                    tokio::spawn(async move {
                        for topic in topics {
                            let _ = client.subscribe(topic.filter, QoS::AtLeastOnce).await;
                        }
                    });
                }
                Ok(Event::Incoming(Incoming::SubAck(answer)))
                    if answer.return_codes.contains(&SubscribeReasonCode::Failure) =>
                {
                    hub.health
                        .set_fault(PART, Some("the broker refused a subscription".to_owned()));
                }
                Ok(Event::Incoming(Incoming::SubAck(_))) => {
                    (failures, unconfirmed) = (0, unconfirmed.saturating_sub(1));
                    if unconfirmed == 0 {
                        hub.health.set_fault(PART, None);
                    }
                }
                Ok(Event::Incoming(Incoming::Publish(message))) => {
                    take(&hub, &message).await;
                    // If this fails, the broker sends the message again.
                    let _ = client.try_ack(&message);
                }
                Ok(_) => {}
                Err(error) => {
                    hub.health
                        .set_fault(PART, Some(format!("no connection to the broker: {error}")));
                    tokio::time::sleep(back_off(failures)).await;
                    failures += 1;
                }
            }
        }
    };
    tokio::join!(receive, publish_alerts(&hub, &client));
}

/// Returns once the message's samples are stored, or refused.
async fn take(hub: &Hub, message: &Publish) {
    let (config, topic) = (&hub.config.mqtt, String::from_utf8_lossy(&message.topic));
    // A retained message is an old sample, sent again at each subscription.
    let is_sample = !message.retain
        && !topic
            .strip_prefix(&config.alerts)
            .is_some_and(|rest| rest.starts_with('/'));
    let Some(stream) = config
        .topics
        .iter()
        .find_map(|rule| rule.stream(&topic))
        .filter(|_| is_sample)
    else {
        return;
    };
    let source = format!("mqtt {topic}");
    if message.payload.len() > hub.config.limits.body_bytes {
        let cause = "a message is larger than limits.body_bytes";
        return hub
            .refusals
            .request(&Reason::BodyTooLarge.because(cause), &source);
    }
    let batch = || message::parse(&stream, &message.payload);
    // Among workers, this too waits until the samples are stored.
    if message.qos == QoS::AtMostOnce || hub.is_worker() {
        let _ = hub.submit(batch(), source.into()).await;
        return;
    }
    while hub.deliver(batch(), source.clone()).await.is_err() {
        backoff::pause().await;
    }
}

/// Keeps each stream's state retained at the broker. The reviews make up for changes that were missed
/// in a crowd or an outage, and withdraw the states of deleted streams.
async fn publish_alerts(hub: &Hub, client: &AsyncClient) {
    let (mut changes, mut reviews) = (pin!(hub.statuses.changes()), tokio::time::interval(REVIEW));
    let mut retained: HashMap<String, State> = HashMap::new();
    loop {
        let reports = tokio::select! {
            biased;
            Some(report) = changes.next() => vec![report],
            _ = reviews.tick() => {
                let gone: Vec<_> = retained.extract_if(|stream, _| hub.statuses.get(stream).is_none()).collect();
                // A worker's stream may only have moved.
                for (stream, _) in gone.into_iter().filter(|_| !hub.is_worker()) {
                    retain(hub, client, &stream, String::new()).await;
                }
                hub.statuses.all().into_iter().filter_map(|(_, status)| status.report).collect()
            }
        };
        for report in reports {
            let before = retained.insert(report.stream.clone(), report.state);
            if before.unwrap_or(State::Warming) != report.state {
                let news = json!({ "stream": report.stream, "seq": report.seq, "state": report.state, "score": report.score, "explanation": report.explanation });
                retain(hub, client, &report.stream, news.to_string()).await;
            }
        }
    }
}

async fn retain(hub: &Hub, client: &AsyncClient, stream: &str, payload: String) {
    let topic = format!(
        "{}/{}",
        hub.config.mqtt.alerts,
        stream.replace(['+', '#'], "_")
    );
    if let Err(error) = client
        .publish(
            topic,
            payload,
            PublishOptions::new(QoS::AtLeastOnce).retained(),
        )
        .await
    {
        tracing::warn!(stream, "cannot publish an alert: {error}");
    }
}
