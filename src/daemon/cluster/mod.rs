//! Identical workers that share streams over NATS JetStream.
//!
//! JetStream stores, replicates and agrees. A worker only reads its state and makes conditional
//! writes to it: see [`ledger`] for what is stored, [`session`] for who gets which stream, and
//! [`tenure`] for one stream while it is owned.

mod assignment;
mod forward;
mod ledger;
mod session;
mod tenure;

use std::sync::{Arc, Mutex};

use anyhow::{Context as _, Result};

use super::backoff::back_off;
use super::context::Context;
use super::engine::EngineHandle;
use super::error::Unavailable;
use super::publish;
use super::sync::lock;
use ledger::Ledger;

/// The name of this part in `/readyz` and in the metric `ready`.
pub(super) const PART: &str = "nats";
/// A stream's samples are on the subject that is this, followed by its name.
const POINTS: &str = "shapewatch.points.";

/// This worker's part in the cluster. It is also the worker's [`Sink`](super::sink::Sink).
pub(super) struct Cluster {
    context: Arc<Context>,
    engine: EngineHandle,
    /// This is `None` while there is no connection.
    ledger: Mutex<Option<Arc<Ledger>>>,
}

impl Cluster {
    pub(super) fn new(context: Arc<Context>, engine: EngineHandle) -> Arc<Self> {
        Arc::new(Self {
            context,
            engine,
            ledger: Mutex::default(),
        })
    }

    fn ledger(&self) -> Result<Arc<Ledger>, Unavailable> {
        lock(&self.ledger)
            .clone()
            .ok_or_else(|| Unavailable("there is no connection to NATS".to_owned()))
    }

    /// Who owns a stream: `None` if it is unknown, and null between owners.
    pub(super) async fn owner(
        &self,
        stream: &str,
    ) -> Result<Option<serde_json::Value>, Unavailable> {
        Ok(self.ledger()?.owner(&forward::shared_name(stream)).await?)
    }

    /// Takes part until the daemon stops, and then hands its streams over.
    pub(super) async fn serve(&self, http: Option<String>) {
        let (context, mut failures) = (&self.context, 0);
        while !context.stop.is_cancelled() {
            let Err(error) = self.take_part(&http, &mut failures).await else {
                return;
            };
            *lock(&self.ledger) = None;
            context.health.set_fault(PART, Some(format!("{error:#}")));
            context
                .stop
                .run_until_cancelled(tokio::time::sleep(back_off(failures)))
                .await;
            failures += 1;
        }
    }

    async fn take_part(&self, http: &Option<String>, failures: &mut u32) -> Result<()> {
        let context = &self.context;
        let connect = async {
            let (addresses, options) = context.config.nats.options()?.context("no URL")?;
            let options = options.reconnect_delay_callback(|failures| back_off(failures as u32));
            let client = options.connect(addresses).await.context("cannot connect")?;
            anyhow::Ok((
                Arc::new(Ledger::open(client.clone(), &context.config.nats).await?),
                client,
            ))
        };
        let Some((ledger, client)) = context
            .stop
            .run_until_cancelled(connect)
            .await
            .transpose()?
        else {
            return Ok(());
        };
        *lock(&self.ledger) = Some(ledger.clone());
        *failures = 0;
        tokio::select! {
            outcome = session::run(context, &self.engine, ledger, http.clone()) => outcome,
            () = publish::nats::publish_reports(context, &client) => Ok(()),
        }
    }
}
