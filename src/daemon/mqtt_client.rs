//! The connection to an MQTT broker, which the source and the publisher share.

use std::sync::Arc;

use rumqttc::{AsyncClient, Event, Incoming, MqttOptions, QoS, SubscribeReasonCode};

use super::backoff::back_off;
use super::context::Context;
use super::health::Check;
use super::sink::Sink;
use super::{ingest, publish};

pub(super) const CONNECTED: Check = Check::new("mqtt", "connected");
/// Acknowledgements and alerts on their way to the broker. This is far more than the messages that
/// brokers leave unacknowledged by default.
const QUEUE: usize = 4096;
pub(super) async fn serve(context: Arc<Context>, sink: Arc<dyn Sink>, options: MqttOptions) {
    let (client, mut events) = AsyncClient::builder(options).capacity(QUEUE).build();
    let receive = async {
        let (mut failures, mut unconfirmed) = (0, 0);
        loop {
            match events.poll().await {
                Ok(Event::Incoming(Incoming::ConnAck(_))) => {
                    let (client, topics) = (client.clone(), context.config.mqtt.topics.clone());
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
                    context.health.set_fault(
                        CONNECTED,
                        Some("the broker refused a subscription".to_owned()),
                    );
                }
                Ok(Event::Incoming(Incoming::SubAck(_))) => {
                    (failures, unconfirmed) = (0, unconfirmed.saturating_sub(1));
                    if unconfirmed == 0 {
                        context.health.set_fault(CONNECTED, None);
                    }
                }
                Ok(Event::Incoming(Incoming::Publish(message))) => {
                    ingest::mqtt::receive(&context, &*sink, &message).await;
                    // If this fails, the broker sends the message again.
                    let _ = client.try_ack(&message);
                }
                Ok(_) => {}
                Err(error) => {
                    context.health.set_fault(
                        CONNECTED,
                        Some(format!("no connection to the broker: {error}")),
                    );
                    tokio::time::sleep(back_off(failures)).await;
                    failures += 1;
                }
            }
        }
    };
    tokio::join!(
        receive,
        publish::mqtt::publish_alerts(&context, &client),
        publish::mqtt::publish_episodes(&context, &client)
    );
}
