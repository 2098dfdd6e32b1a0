//! The daemon as a client of an MQTT broker.
//!
//! A single daemon has one connection. Each worker has one for publishing, and one of them has another, on
//! which it subscribes for all. That keeps the samples in order, which a shared subscription would not.

mod connection;
mod filters;
mod subscriptions;
mod transport;

use std::sync::Arc;

use anyhow::Result;

use super::cluster::Cluster;
use super::context::Context;
use super::health::Check;
use super::publish::mqtt::Publisher;
use super::sink::Sink;
use super::{backoff, names, storage};
use connection::Connection;
use subscriptions::Subscriptions;
use transport::Transport;

const CONNECTED: Check = Check::new("mqtt", "connected");
/// Among workers, whether one of them has subscribed.
const SUBSCRIBED: Check = Check::new("mqtt", "subscribed");

pub(super) struct Client {
    context: Arc<Context>,
    sink: Arc<dyn Sink>,
    cluster: Option<Arc<Cluster>>,
    transport: Transport,
    filters: Vec<String>,
}

impl Client {
    /// Gives `None` if no broker is configured.
    pub(super) fn new(
        context: Arc<Context>,
        sink: Arc<dyn Sink>,
        cluster: Option<Arc<Cluster>>,
    ) -> Result<Option<Self>> {
        let Some((address, tls)) = context.config.mqtt.broker()? else {
            return Ok(None);
        };
        context.health.set_connecting(CONNECTED);
        if cluster.is_some() {
            context.health.set_connecting(SUBSCRIBED);
        }
        Ok(Some(Self {
            transport: Transport {
                address,
                tls: tls.map(Arc::new),
                max_payload: context.config.limits.body_bytes,
            },
            filters: filters::without_overlaps(
                context
                    .config
                    .mqtt
                    .topics
                    .iter()
                    .map(|topic| &*topic.filter),
            ),
            context,
            sink,
            cluster,
        }))
    }

    /// Runs until the daemon stops.
    pub(super) async fn serve(&self) {
        let (context, config) = (&*self.context, &self.context.config);
        let states = Some(format!("{}/#", config.mqtt.alerts));
        let Some(cluster) = &self.cluster else {
            // The state folder stands for the daemon across restarts, so it keeps the name of its session.
            let session = config
                .mqtt
                .client_id
                .clone()
                .or_else(|| storage::daemon_id(config.state_dir.as_deref()?));
            let subscriptions = Subscriptions {
                states,
                ..self.to_samples(session.as_deref())
            };
            let publisher = Publisher::new(context, &|_| true);
            return self
                .connection(session.as_deref(), subscriptions, CONNECTED)
                .keep(Some(publisher))
                .await;
        };
        let is_gone = |stream: &str| cluster.lacks(stream);
        let publishing = self.connection(
            None,
            Subscriptions {
                states,
                ..Subscriptions::default()
            },
            CONNECTED,
        );
        tokio::join!(
            publishing.keep(Some(Publisher::new(context, &is_gone))),
            self.subscribe_for_all(cluster)
        );
    }

    async fn subscribe_for_all(&self, cluster: &Cluster) {
        let (context, wanted) = (&self.context, self.filters.join("\n"));
        let client_id = context.config.mqtt.client_id.as_deref();
        // Workers that were given different topics each keep their own, unless they share a session.
        let name = format!(
            "mqtt {} {}",
            self.transport.address,
            client_id.unwrap_or(&wanted)
        );
        let observe = |note: &str| {
            if !note.is_empty() {
                context.health.set_fault(SUBSCRIBED, None);
            }
        };
        while let Some(mut role) = context
            .stop
            .run_until_cancelled(cluster.take_role(&name, observe))
            .await
        {
            tracing::info!("this worker subscribes to MQTT for all");
            context.health.set_connecting(SUBSCRIBED);
            let (session, lost) = (client_id.unwrap_or(role.id()).to_owned(), role.lost.clone());
            let connection =
                self.connection(Some(&session), self.to_samples(Some(&session)), SUBSCRIBED);
            let tell_the_others = async {
                connection.subscribed.notified().await;
                while role.leave_note("subscribed".to_owned()).await.is_err() {
                    backoff::pause().await;
                }
                lost.cancelled().await;
            };
            // A worker that stops gives up its role at once, but should finish the message in hand.
            let is_lost = async {
                lost.run_until_cancelled(tell_the_others).await;
                if context.stop.is_cancelled() {
                    std::future::pending().await
                }
            };
            tokio::select! {
                biased;
                () = is_lost => {}
                () = connection.keep(None) => {}
            }
        }
    }

    fn to_samples(&self, session: Option<&str>) -> Subscriptions {
        Subscriptions {
            samples: self.filters.clone(),
            states: None,
            note_topic: session.map(|id| {
                format!(
                    "{}/{}",
                    self.context.config.mqtt.sessions,
                    names::in_topic(id)
                )
            }),
        }
    }

    /// Without a `session`, the broker forgets the client when it leaves.
    fn connection(
        &self,
        session: Option<&str>,
        subscriptions: Subscriptions,
        check: Check,
    ) -> Connection<'_> {
        // A broker may admit clients by the start of their IDs.
        let prefix = self
            .context
            .config
            .mqtt
            .client_id
            .as_deref()
            .unwrap_or("shapewatch");
        let id = session.map_or_else(
            || format!("{prefix}-{:08x}", rand::random::<u32>()),
            str::to_owned,
        );
        Connection {
            context: &self.context,
            sink: &*self.sink,
            options: self.transport.options(&id, session.is_some()),
            subscriptions,
            check,
            subscribed: tokio::sync::Notify::new(),
        }
    }
}
