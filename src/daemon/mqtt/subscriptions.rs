//! Keeps the subscriptions of a session equal to those of the config.
//!
//! A lasting session also holds those of earlier configs, whose messages fill its queue at the broker. No
//! client can list them. So they are noted in a retained message, which outlasts this daemon as the session does.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use rumqttc::{AsyncClient, Publish, PublishOptions, QoS, SubscribeReasonCode};

use super::filters;

/// The most unwanted topics that are acted on in one connection.
const MAX_UNWANTED: usize = 256;

#[derive(Default)]
pub(super) struct Subscriptions {
    /// The filters that bring samples.
    pub(super) samples: Vec<String>,
    /// The filter that shows which states the broker retains.
    pub(super) states: Option<String>,
    /// Where the filters are noted, if the session lasts.
    pub(super) note_topic: Option<String>,
}

impl Subscriptions {
    fn all(&self) -> impl Iterator<Item = &String> {
        self.samples
            .iter()
            .chain(&self.states)
            .chain(&self.note_topic)
    }

    pub(super) async fn subscribe_to_samples(&self, client: &AsyncClient) -> Result<()> {
        let mut answers = Vec::new();
        for filter in &self.samples {
            answers.push((
                filter,
                client.subscribe_tracked(filter, QoS::AtLeastOnce).await?,
            ));
        }
        for (filter, answer) in answers {
            let is_granted = !answer
                .wait_async()
                .await?
                .return_codes
                .contains(&SubscribeReasonCode::Failure);
            ensure!(
                is_granted,
                "the broker refused the subscription to {filter:?}"
            );
        }
        Ok(())
    }

    /// Does what the daemon can do without, so the broker may refuse it.
    pub(super) async fn subscribe_to_own_topics(&self, client: &AsyncClient) -> Result<()> {
        for filter in self.note_topic.iter().chain(&self.states) {
            client
                .subscribe_tracked(filter, QoS::AtMostOnce)
                .await?
                .wait_async()
                .await?;
        }
        if let Some(topic) = &self.note_topic {
            let note = serde_json::to_vec(&self.all().collect::<Vec<_>>())?;
            let options = PublishOptions::at_least_once().retained();
            client
                .publish_tracked(topic, note, options)
                .await?
                .wait_async()
                .await?;
        }
        Ok(())
    }

    /// Ends the subscriptions that `message` shows to be from an earlier config. Where there is no note, as in
    /// the first release's sessions, a message that was not asked for ends all that could have brought it.
    pub(super) fn prune(
        &self,
        client: &AsyncClient,
        message: &Publish,
        unwanted: &mut HashSet<String>,
    ) {
        let Some(note_topic) = &self.note_topic else {
            return;
        };
        let topic = String::from_utf8_lossy(&message.topic);
        let mut old: Vec<String> = if topic == *note_topic && message.retain {
            serde_json::from_slice(&message.payload).unwrap_or_default()
        } else if unwanted.len() < MAX_UNWANTED
            && !self.all().any(|filter| filters::overlap(filter, &topic))
            && unwanted.insert(topic.to_string())
        {
            filters::matching(&topic)
        } else {
            return;
        };
        old.retain(|filter| rumqttc::valid_filter(filter) && self.all().all(|ours| ours != filter));
        if !old.is_empty() && client.try_unsubscribe_many(old).is_ok() {
            tracing::info!("ending the MQTT subscriptions of an earlier config");
        }
    }
}
