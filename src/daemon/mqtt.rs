//! Samples from an MQTT broker, and alerts back to it.

use std::collections::HashMap;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::StreamExt;
use rumqttc::{
    AckMode, AsyncClient, Event, Incoming, MqttOptions, Publish, PublishOptions, QoS,
    SubscribeReasonCode, TlsConfiguration, Transport,
};
use serde::Deserialize;
use serde_json::json;

use super::broker::{Address, back_off};
use super::{Hub, net::tls};
use crate::formats::{Reason, message};
use crate::stream::State;

const PART: &str = "mqtt";
/// Acknowledgements and alerts on their way to the broker.
const QUEUE: usize = 4096;
/// The protocol's own limit. A message has to be read to be acknowledged, or it would come again.
const MAX_PACKET_BYTES: usize = 256 << 20;
/// How often the retained states are checked against the streams.
const REVIEW: Duration = Duration::from_secs(2);

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Topic {
    filter: String,
    /// `{1}`, `{2}` and so on stand for what the filter's wildcards matched. Default: the topic.
    stream: Option<String>,
}

impl Topic {
    /// From `FILTER` or `FILTER=STREAM`.
    pub(crate) fn parse(text: &str) -> Self {
        let (filter, stream) = text
            .split_once('=')
            .map_or((text, None), |(filter, stream)| {
                (filter, Some(stream.to_owned()))
            });
        Self {
            filter: filter.to_owned(),
            stream,
        }
    }

    fn stream(&self, topic: &str) -> Option<String> {
        // A shared subscription's messages come without its prefix.
        let filter = self
            .filter
            .strip_prefix("$share/")
            .and_then(|rest| rest.split_once('/'))
            .map_or(&*self.filter, |(_, filter)| filter);
        let (mut rest, mut matched) = (Some(topic), Vec::new());
        for wanted in filter.split('/') {
            if wanted == "#" {
                matched.push(rest.take().unwrap_or(""));
                break;
            }
            let level;
            (level, rest) = rest?
                .split_once('/')
                .map_or((rest?, None), |(level, rest)| (level, Some(rest)));
            matched.extend((wanted == "+").then_some(level));
            (wanted == "+" || wanted == level).then_some(())?;
        }
        let fill = |name: &String| {
            (1..)
                .zip(&matched)
                .fold(name.clone(), |name, (number, level)| {
                    name.replace(&format!("{{{number}}}"), level)
                })
        };
        rest.is_none()
            .then(|| self.stream.as_ref().map_or_else(|| topic.to_owned(), fill))
    }
}

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Mqtt {
    pub(crate) url: Option<String>,
    pub(crate) topics: Vec<Topic>,
    /// Changes of state go to this topic, followed by the stream's name.
    alerts: String,
    client_id: Option<String>,
    password_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
}

impl Default for Mqtt {
    fn default() -> Self {
        Self {
            url: None,
            topics: vec![Topic::parse("#")],
            alerts: "shapewatch/alerts".to_owned(),
            client_id: None,
            password_file: None,
            ca_file: None,
        }
    }
}

impl Mqtt {
    /// How to connect, if at all. With a `lasting_id` the broker keeps messages while we are away.
    pub(super) fn options(&self, lasting_id: Option<String>) -> Result<Option<MqttOptions>> {
        let Some(url) = &self.url else {
            return Ok(None);
        };
        let address = Address::parse(
            url,
            [("mqtt", 1883), ("mqtts", 8883)],
            self.password_file.as_deref(),
        )
        .context("mqtt")?;
        ensure!(
            (1..=1000).contains(&self.topics.len()),
            "mqtt.topics must have 1 to 1000 entries"
        );
        for Topic { filter, .. } in &self.topics {
            ensure!(
                rumqttc::valid_filter(filter),
                "{filter:?} is not an MQTT topic filter"
            );
        }
        ensure!(
            !self.alerts.is_empty() && !self.alerts.contains(['+', '#']),
            "mqtt.alerts must be a topic, without wildcards"
        );
        let lasting_id = self.client_id.clone().or(lasting_id);
        ensure!(lasting_id.as_deref() != Some(""), "mqtt.client_id is empty");
        let id = lasting_id
            .clone()
            .unwrap_or_else(|| format!("shapewatch-{:08x}", rand::random::<u32>()));
        let mut options = MqttOptions::new(id, (address.host.clone(), address.port));
        options
            .set_keep_alive(30)
            .set_ack_mode(AckMode::Manual)
            .set_clean_session(lasting_id.is_none())
            .set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES);
        if !address.user.is_empty() {
            options.set_credentials(address.user, address.password.unwrap_or_default());
        }
        if address.uses_tls {
            options.set_transport(Transport::tls_with_config(TlsConfiguration::Rustls(
                Arc::new(tls::client(self.ca_file.as_deref())?),
            )));
        }
        Ok(Some(options))
    }
}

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
                    hub.set_fault(PART, Some("the broker refused a subscription".to_owned()));
                }
                Ok(Event::Incoming(Incoming::SubAck(_))) => {
                    (failures, unconfirmed) = (0, unconfirmed.saturating_sub(1));
                    if unconfirmed == 0 {
                        hub.set_fault(PART, None);
                    }
                }
                Ok(Event::Incoming(Incoming::Publish(message))) => {
                    take(&hub, &message).await;
                    // If this fails, the broker sends the message again.
                    let _ = client.try_ack(&message);
                }
                Ok(_) => {}
                Err(error) => {
                    hub.set_fault(PART, Some(format!("no connection to the broker: {error}")));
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
        return hub.refuse(&Reason::BodyTooLarge.because(cause), &source);
    }
    let batch = || message::parse(&stream, &message.payload);
    // Among workers, this too waits until the samples are stored.
    if message.qos == QoS::AtMostOnce || hub.is_worker() {
        let _ = hub.submit(batch(), source.into()).await;
        return;
    }
    while hub.deliver(batch(), source.clone()).await.is_err() {
        tokio::time::sleep(back_off(4)).await;
    }
}

/// Keeps each stream's state retained at the broker. The reviews make up for changes that were missed
/// in a crowd or an outage, and withdraw the states of deleted streams.
async fn publish_alerts(hub: &Hub, client: &AsyncClient) {
    let (mut changes, mut reviews) = (pin!(hub.board.changes()), tokio::time::interval(REVIEW));
    let mut retained: HashMap<String, State> = HashMap::new();
    loop {
        let reports = tokio::select! {
            biased;
            Some(report) = changes.next() => vec![report],
            _ = reviews.tick() => {
                let gone: Vec<_> = retained.extract_if(|stream, _| hub.board.status(stream).is_none()).collect();
                // A worker's stream may only have moved.
                for (stream, _) in gone.into_iter().filter(|_| !hub.is_worker()) {
                    retain(hub, client, &stream, String::new()).await;
                }
                hub.board.statuses().into_iter().filter_map(|(_, status)| status.report).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_map_topics_to_streams() {
        for (rule, topic, stream) in [
            ("#", "a/b", Some("a/b")),
            (
                "plant/+/vibration=pump-{1}",
                "plant/3/vibration",
                Some("pump-3"),
            ),
            ("+/x/#={2} at {1}", "a/x/b/c", Some("b/c at a")),
            ("$share/group/a/#", "a", Some("a")),
            ("a/+", "a/b/c", None),
            ("a/+", "a", None),
            ("a/b", "a/c", None),
        ] {
            assert_eq!(
                Topic::parse(rule).stream(topic).as_deref(),
                stream,
                "{rule} on {topic}"
            );
        }
    }
}
