//! The `[nats]` table: how a worker reaches JetStream and shares streams there.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
#[cfg(feature = "nats")]
use async_nats::ConnectOptions;
use serde::Deserialize;

use super::broker::Address;
use super::tls;
use crate::overrides::duration::Span;

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Nats {
    /// One URL, or several with commas between them.
    pub(crate) url: Option<String>,
    /// How this worker is known to the others.
    pub(crate) name: Option<String>,
    /// The HTTP address that `/owner` gives for it, if that is not the one it listens on.
    pub(crate) advertise: Option<String>,
    pub(crate) replicas: usize,
    pub(crate) retention: Span,
    pub(crate) retention_mb: Option<u32>,
    /// The size of the bucket that holds leases and checkpoints.
    pub(crate) state_mb: Option<u32>,
    pub(crate) episode_retention: Span,
    /// How long a worker may be silent before its streams are taken over.
    pub(crate) lease: Span,
    pub(crate) checkpoint_every: Span,
    password_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
}

impl Default for Nats {
    fn default() -> Self {
        let [retention, episode_retention, lease, checkpoint_every] =
            [86_400, 7 * 86_400, 10, 30].map(|seconds| Span(Duration::from_secs(seconds)));
        Self {
            url: None,
            name: None,
            advertise: None,
            replicas: 1,
            retention,
            retention_mb: None,
            state_mb: None,
            episode_retention,
            lease,
            checkpoint_every,
            password_file: None,
            ca_file: None,
        }
    }
}

#[cfg(feature = "nats")]
impl Nats {
    /// Where and how to connect, if at all.
    pub(crate) fn options(&self) -> Result<Option<(Vec<String>, ConnectOptions)>> {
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
            self.retention.0.min(self.episode_retention.0) >= Duration::from_secs(1),
            "nats.retention and nats.episode_retention must be at least 1s"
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
        let mut options = ConnectOptions::new().name("shapewatch");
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
