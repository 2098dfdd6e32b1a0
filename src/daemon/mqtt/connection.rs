//! One client of the broker, from each connection to the next.

use std::collections::HashSet;
use std::convert::Infallible;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context as _, Result};
use rumqttc::{AsyncClient, Event, EventLoop, Incoming, MqttOptions};
use tokio::sync::Notify;

use super::subscriptions::Subscriptions;
use crate::daemon::backoff::back_off;
use crate::daemon::context::Context;
use crate::daemon::health::Check;
use crate::daemon::ingest;
use crate::daemon::publish::mqtt::{Publisher, Retained};
use crate::daemon::sink::Sink;

/// Acknowledgements and alerts on their way to the broker. This is far more than the messages that
/// brokers leave unacknowledged by default.
const QUEUE: usize = 4096;
/// How long a stopping daemon goes on with the message in hand, and with its last acknowledgements.
const GRACE: Duration = Duration::from_secs(1);
/// Some brokers refuse a topic by hanging up. After this many times the daemon does without its own topics.
const MAX_HANG_UPS: u32 = 3;

pub(super) struct Connection<'a> {
    pub(super) context: &'a Context,
    pub(super) sink: &'a dyn Sink,
    pub(super) options: MqttOptions,
    pub(super) subscriptions: Subscriptions,
    pub(super) check: Check,
    /// This is notified whenever the subscriptions are in place.
    pub(super) subscribed: Notify,
}

/// The failures in a row.
#[derive(Default)]
struct Failures {
    connecting: u32,
    on_own_topics: u32,
}

impl Connection<'_> {
    /// Stays connected until the daemon stops.
    pub(super) async fn keep(&self, mut publisher: Option<Publisher<'_>>) {
        let (stop, mut failures) = (&self.context.stop, Failures::default());
        let connections = async {
            while !stop.is_cancelled() {
                if let Err(error) = self.connect(publisher.as_mut(), &mut failures).await {
                    self.context
                        .health
                        .set_fault(self.check, Some(error.to_string()));
                    stop.run_until_cancelled(tokio::time::sleep(back_off(failures.connecting)))
                        .await;
                    failures.connecting += 1;
                }
            }
        };
        tokio::select! {
            () = connections => {}
            () = async { stop.cancelled().await; tokio::time::sleep(GRACE).await } => {}
        }
    }

    /// Each connection has a new client, which resends nothing by itself: a message that made the broker hang
    /// up would do so for ever.
    async fn connect(
        &self,
        publisher: Option<&mut Publisher<'_>>,
        failures: &mut Failures,
    ) -> Result<()> {
        let (client, mut events) = AsyncClient::builder(self.options.clone())
            .capacity(QUEUE)
            .build();
        let Some(answer) = self.context.stop.run_until_cancelled(events.poll()).await else {
            return Ok(());
        };
        answer.map_err(no_connection)?;
        let retained = Mutex::default();
        let send = async {
            self.subscriptions.subscribe_to_samples(&client).await?;
            if failures.on_own_topics < MAX_HANG_UPS {
                failures.on_own_topics += 1;
                self.subscriptions.subscribe_to_own_topics(&client).await?;
                failures.on_own_topics = 0;
            }
            failures.connecting = 0;
            self.context.health.set_fault(self.check, None);
            self.subscribed.notify_one();
            match publisher {
                Some(publisher) => publisher
                    .run(&client, &retained)
                    .await
                    .context("cannot publish"),
                None => std::future::pending::<Result<Infallible>>().await,
            }
        };
        let send_until_stopped = async {
            self.context
                .stop
                .run_until_cancelled(send)
                .await
                .transpose()?;
            client.disconnect().await?;
            std::future::pending().await
        };
        tokio::select! {
            biased;
            outcome = self.receive(&client, &mut events, &retained) => outcome,
            outcome = send_until_stopped => outcome,
        }
    }

    async fn receive(
        &self,
        client: &AsyncClient,
        events: &mut EventLoop,
        retained: &Mutex<Retained>,
    ) -> Result<()> {
        let (context, mut unwanted) = (self.context, HashSet::new());
        loop {
            let message = match events.poll().await {
                Ok(Event::Incoming(Incoming::Publish(message))) => message,
                Ok(_) => continue,
                Err(_) if context.stop.is_cancelled() => return Ok(()),
                Err(error) => return Err(no_connection(error)),
            };
            Retained::observe(retained, &context.config.mqtt.alerts, &message);
            self.subscriptions.prune(client, &message, &mut unwanted);
            // What is not acknowledged comes again: after a restart, or to the worker that has taken over.
            if !context.stop.is_cancelled() && context.statuses.holds_lease() {
                ingest::mqtt::receive(context, self.sink, &message).await;
                let _ = client.try_ack(&message);
            }
        }
    }
}

fn no_connection(error: rumqttc::ConnectionError) -> anyhow::Error {
    anyhow::anyhow!("no connection to the broker: {error}")
}
