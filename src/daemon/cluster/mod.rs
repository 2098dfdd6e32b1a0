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

use std::pin::pin;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use async_nats::Client;
use futures_util::StreamExt;

use super::backoff::back_off;
use super::sync::lock;
use super::{error::Unavailable, hub::Hub};
pub(super) use forward::{Command, forward};
use ledger::Ledger;

const PART: &str = "nats";
const POINTS: &str = "shapewatch.points.";
const REPORTS: &str = "shapewatch.reports.";

/// The way to JetStream, while there is one.
#[derive(Default)]
pub(super) struct Link(Mutex<Option<Arc<Ledger>>>);

impl Link {
    fn ledger(&self) -> Result<Arc<Ledger>, Unavailable> {
        lock(&self.0)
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
}

/// Takes part until the daemon stops, and then hands its streams over.
pub(super) async fn serve(hub: Arc<Hub>, http: Option<String>) {
    let mut failures = 0;
    while !hub.stop.is_cancelled() {
        let Err(error) = take_part(&hub, &http, &mut failures).await else {
            return;
        };
        *lock(&hub.link.0) = None;
        hub.health.set_fault(PART, Some(format!("{error:#}")));
        hub.stop
            .run_until_cancelled(tokio::time::sleep(back_off(failures)))
            .await;
        failures += 1;
    }
}

async fn take_part(hub: &Arc<Hub>, http: &Option<String>, failures: &mut u32) -> Result<()> {
    let connect = async {
        let (addresses, options) = hub.config.nats.options()?.context("no URL")?;
        let options = options.reconnect_delay_callback(|failures| back_off(failures as u32));
        let client = options.connect(addresses).await.context("cannot connect")?;
        anyhow::Ok((
            Arc::new(Ledger::open(client.clone(), &hub.config.nats).await?),
            client,
        ))
    };
    let Some((ledger, client)) = hub.stop.run_until_cancelled(connect).await.transpose()? else {
        return Ok(());
    };
    *lock(&hub.link.0) = Some(ledger.clone());
    *failures = 0;
    tokio::select! {
        outcome = session::run(hub, ledger, http.clone()) => outcome,
        () = publish_reports(hub, &client) => Ok(()),
    }
}

async fn publish_reports(hub: &Hub, client: &Client) {
    let mut reports = pin!(hub.statuses.subscribe());
    while let Some(report) = reports.next().await {
        let json = serde_json::to_vec(&*report).unwrap_or_default();
        if hub.statuses.holds_lease()
            && let Err(error) = client
                .publish(format!("{REPORTS}{}", report.stream), json.into())
                .await
        {
            tracing::warn!(stream = report.stream, "cannot publish a report: {error}");
        }
    }
}
