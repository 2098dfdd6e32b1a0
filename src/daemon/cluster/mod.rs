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

use std::path::PathBuf;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use async_nats::{Client, ConnectOptions};
use futures_util::StreamExt;
use serde::Deserialize;

use super::board::lock;
use super::broker::{Address, back_off};
use super::config::Span;
use super::hub::{Hub, Unavailable};
use super::tls;
pub(super) use forward::{Command, forward};
use ledger::Ledger;

const PART: &str = "nats";
const POINTS: &str = "shapewatch.points.";
const REPORTS: &str = "shapewatch.reports.";

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Nats {
    /// One URL, or several with commas between them.
    pub(crate) url: Option<String>,
    /// How this worker is known to the others.
    pub(crate) name: Option<String>,
    replicas: usize,
    retention: Span,
    retention_mb: Option<u32>,
    /// How long a worker may be silent before its streams are taken over.
    lease: Span,
    checkpoint_every: Span,
    password_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
}

impl Default for Nats {
    fn default() -> Self {
        let [retention, lease, checkpoint_every] =
            [86_400, 10, 30].map(|seconds| Span(Duration::from_secs(seconds)));
        Self {
            url: None,
            name: None,
            replicas: 1,
            retention,
            retention_mb: None,
            lease,
            checkpoint_every,
            password_file: None,
            ca_file: None,
        }
    }
}

impl Nats {
    /// Where and how to connect, if at all.
    pub(super) fn options(&self) -> Result<Option<(Vec<String>, ConnectOptions)>> {
        let Some(urls) = &self.url else {
            return Ok(None);
        };
        ensure!(
            (1..=5).contains(&self.replicas),
            "nats.replicas must be from 1 to 5"
        );
        ensure!(
            self.lease.0 >= Duration::from_secs(1),
            "nats.lease must be at least 1s"
        );
        ensure!(
            self.retention.0 >= Duration::from_secs(1),
            "nats.retention must be at least 1s"
        );
        let parse = |url: &str| {
            Address::parse(
                url.trim(),
                [("nats", 4222), ("tls", 4222)],
                self.password_file.as_deref(),
            )
        };
        let addresses: Vec<Address> = urls
            .split(',')
            .map(parse)
            .collect::<Result<_>>()
            .context("nats")?;
        let Address {
            user,
            password,
            uses_tls,
            ..
        } = addresses[0].clone();
        let mut options = ConnectOptions::new()
            .name("shapewatch")
            .reconnect_delay_callback(|failures| back_off(failures as u32));
        options = match (user, password) {
            (user, Some(password)) if !user.is_empty() => options.user_and_password(user, password),
            (token, None) | (_, Some(token)) if !token.is_empty() => options.token(token),
            _ => options,
        };
        if uses_tls {
            options = options
                .require_tls(true)
                .tls_client_config(tls::client(self.ca_file.as_deref())?);
        }
        Ok(Some((
            addresses.iter().map(Address::to_string).collect(),
            options,
        )))
    }
}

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

impl From<anyhow::Error> for Unavailable {
    fn from(error: anyhow::Error) -> Self {
        Self(format!("{error:#}"))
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
        hub.set_fault(PART, Some(format!("{error:#}")));
        hub.stop
            .run_until_cancelled(tokio::time::sleep(back_off(failures)))
            .await;
        failures += 1;
    }
}

async fn take_part(hub: &Arc<Hub>, http: &Option<String>, failures: &mut u32) -> Result<()> {
    let connect = async {
        let (addresses, options) = hub.config.nats.options()?.context("no URL")?;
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
    let mut reports = pin!(hub.board.subscribe());
    while let Some(report) = reports.next().await {
        let json = serde_json::to_vec(&*report).unwrap_or_default();
        if hub.board.is_entitled()
            && let Err(error) = client
                .publish(format!("{REPORTS}{}", report.stream), json.into())
                .await
        {
            tracing::warn!(stream = report.stream, "cannot publish a report: {error}");
        }
    }
}
