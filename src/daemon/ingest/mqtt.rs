//! Samples from the messages of an MQTT broker.

use rumqttc::{Publish, QoS};

use crate::daemon::context::Context;
use crate::daemon::sink::Sink;
use crate::formats::Reason;

/// Returns once the message's samples are stored, or refused.
pub(in crate::daemon) async fn receive(context: &Context, sink: &dyn Sink, message: &Publish) {
    let (config, topic) = (
        &context.config.mqtt,
        String::from_utf8_lossy(&message.topic),
    );
    // A retained message is an old sample, sent again at each subscription.
    let is_sample = !message.retain && !config.is_own(&topic);
    let Some(stream) = config
        .topics
        .iter()
        .find_map(|rule| rule.stream(&topic))
        .filter(|_| is_sample)
    else {
        return;
    };
    let source = format!("mqtt {topic}");
    if message.payload.len() > context.config.limits.body_bytes {
        let cause = "a message is larger than limits.body_bytes";
        return context
            .refusals
            .request(&Reason::BodyTooLarge.because(cause), &source);
    }
    let batch = context.parser.message(&stream, &message.payload);
    if message.qos == QoS::AtMostOnce {
        let _ = sink.submit(batch, source.into()).await;
    } else {
        sink.deliver_with_retries(batch, source.into()).await;
    }
}
