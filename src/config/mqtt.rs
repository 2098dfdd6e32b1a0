//! The `[mqtt]` table: the broker, and which topics feed which streams.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rumqttc::{AckMode, MqttOptions, TlsConfiguration, Transport};
use serde::Deserialize;

use super::broker::Address;
use super::tls;

/// The protocol's own limit. A message has to be read to be acknowledged, or it would come again.
const MAX_PACKET_BYTES: usize = 256 << 20;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Topic {
    pub(crate) filter: String,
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

    /// The stream that a message on `topic` feeds, if the filter matches.
    pub(crate) fn stream(&self, topic: &str) -> Option<String> {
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
    pub(crate) alerts: String,
    /// The start and the end of each episode go to this topic, followed by the stream's name.
    pub(crate) episodes: String,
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
            episodes: "shapewatch/episodes".to_owned(),
            client_id: None,
            password_file: None,
            ca_file: None,
        }
    }
}

impl Mqtt {
    /// Whether the daemon itself publishes on `topic`.
    pub(crate) fn is_own(&self, topic: &str) -> bool {
        [&self.alerts, &self.episodes].iter().any(|prefix| {
            topic
                .strip_prefix(*prefix)
                .is_some_and(|rest| rest.starts_with('/'))
        })
    }

    /// How to connect, if at all. With a `session_id` the broker keeps messages while we are away.
    pub(crate) fn options(&self, session_id: Option<String>) -> Result<Option<MqttOptions>> {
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
        for (key, topic) in [("alerts", &self.alerts), ("episodes", &self.episodes)] {
            ensure!(
                !topic.is_empty() && !topic.contains(['+', '#']),
                "mqtt.{key} must be a topic, without wildcards"
            );
        }
        let session_id = self.client_id.clone().or(session_id);
        ensure!(session_id.as_deref() != Some(""), "mqtt.client_id is empty");
        let id = session_id
            .clone()
            .unwrap_or_else(|| format!("shapewatch-{:08x}", rand::random::<u32>()));
        let mut options = MqttOptions::new(id, (address.host.clone(), address.port));
        options
            .set_keep_alive(30)
            .set_ack_mode(AckMode::Manual)
            .set_clean_session(session_id.is_none())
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
