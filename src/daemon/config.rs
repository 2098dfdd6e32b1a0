//! The daemon's configuration: a TOML file, under the command line.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use wildmatch::WildMatch;

use super::cluster::Nats;
use super::mqtt::Mqtt;
use super::tls::Identity;
use super::{Access, Overrides};
use crate::formats::read_file;
use crate::stream::Settings;

/// Where a listener binds, or `off`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Listen(pub(crate) Option<SocketAddr>);

impl Listen {
    pub(crate) fn loopback(port: u16) -> Self {
        Self(Some((Ipv4Addr::LOCALHOST, port).into()))
    }
}

impl FromStr for Listen {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "off" {
            return Ok(Self(None));
        }
        let found = text
            .to_socket_addrs()
            .ok()
            .and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
        found.map(|address| Self(Some(address))).ok_or_else(|| {
            format!("{text:?} is neither HOST:PORT, such as 127.0.0.1:9871, nor off")
        })
    }
}

impl TryFrom<String> for Listen {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// A time, written as `90s` or `5m`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Span(pub(crate) Duration);

impl TryFrom<String> for Span {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        super::overrides::duration(&text).map(Self)
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    pub(crate) streams: usize,
    /// Of each listener.
    pub(crate) connections: usize,
    pub(crate) body_bytes: usize,
    pub(crate) idle: Span,
    /// What all streams together may reserve.
    pub(crate) memory_mb: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            streams: 10_000,
            connections: 1000,
            body_bytes: 16 << 20,
            idle: Span(Duration::from_secs(3600)),
            memory_mb: 4096,
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) http: Listen,
    pub(crate) tcp: Listen,
    pub(crate) udp: Listen,
    pub(crate) unix: Option<PathBuf>,
    pub(crate) threads: Option<NonZeroUsize>,
    pub(crate) limits: Limits,
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) mqtt: Mqtt,
    pub(crate) nats: Nats,
    pub(crate) tls: Option<Identity>,
    pub(crate) token_file: Option<PathBuf>,
    /// Whether to listen beyond loopback with no tokens.
    pub(crate) insecure: bool,
    /// Further names by which browsers may reach the daemon.
    pub(super) hosts: Vec<String>,
    defaults: Overrides,
    streams: Vec<Overrides>,
    /// Given on the command line. They replace `defaults`, and yield to `streams`.
    #[serde(skip)]
    pub(crate) flags: Overrides,
    /// The demo asks for no token, whatever the environment holds.
    #[serde(skip)]
    pub(crate) is_demo: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            http: Listen::loopback(9871),
            tcp: Listen::loopback(9872),
            udp: Listen(None),
            unix: None,
            threads: None,
            limits: Limits::default(),
            state_dir: None,
            mqtt: Mqtt::default(),
            nats: Nats::default(),
            tls: None,
            token_file: None,
            insecure: false,
            hosts: Vec::new(),
            defaults: Overrides::default(),
            streams: Vec::new(),
            flags: Overrides::default(),
            is_demo: false,
        }
    }
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self> {
        let text = read_file(path)?;
        // The parser's own message would quote the line, which may hold a password.
        toml::from_str(&text).map_err(|error| {
            let line = error.span().map_or(0, |span| {
                text.bytes()
                    .take(span.start)
                    .filter(|&byte| byte == b'\n')
                    .count()
            });
            anyhow!("{}, line {}: {}", path.display(), line + 1, error.message())
        })
    }

    /// Refuses settings that cannot work together.
    pub(crate) fn check(&self) -> Result<()> {
        if self.defaults.pattern.is_some() {
            bail!("`match` belongs in a [[streams]] table, not in [defaults]");
        }
        self.base().check()?;
        for (place, rule) in self.streams.iter().enumerate() {
            let pattern = rule
                .pattern
                .as_ref()
                .with_context(|| format!("[[streams]] table {} has no `match`", place + 1))?;
            rule.apply(self.base())
                .check()
                .with_context(|| format!("in the [[streams]] table for {pattern:?}"))?;
        }
        let Limits {
            connections,
            body_bytes,
            ..
        } = self.limits;
        ensure!(
            (1..=1_000_000).contains(&connections),
            "limits.connections must be from 1 to 1000000"
        );
        ensure!(
            (1024..=1 << 28).contains(&body_bytes),
            "limits.body_bytes must be from 1024 to 268435456"
        );
        ensure!(
            self.threads.is_none_or(|threads| threads.get() <= 1024),
            "threads must be at most 1024"
        );
        self.tls
            .as_ref()
            .map(|identity| identity.acceptor(&[]))
            .transpose()?;
        self.mqtt_options()?;
        ensure!(
            self.nats.options()?.is_none() || self.state_dir.is_none(),
            "with NATS the state is kept in JetStream, so there is no state folder"
        );
        self.access().map(drop)
    }

    pub(super) fn access(&self) -> Result<Access> {
        let access = if self.is_demo {
            Access::default()
        } else {
            Access::load(self.token_file.as_deref())?
        };
        let mut addresses = [self.http, self.tcp, self.udp]
            .into_iter()
            .filter_map(|listen| listen.0);
        match addresses.find(|address| !address.ip().to_canonical().is_loopback()) {
            Some(address) if !access.is_guarded() && !self.insecure => {
                bail!(
                    "{address} can be reached from other machines; require tokens with --token-file, or allow anyone with --insecure"
                )
            }
            _ => Ok(access),
        }
    }

    pub(super) fn mqtt_options(&self) -> Result<Option<rumqttc::MqttOptions>> {
        // The folder stands for the daemon across restarts, so it keeps the name of its session.
        let lasting_id = self
            .state_dir
            .as_ref()
            .and_then(|folder| read_file(&folder.join(super::state::ID_FILE)).ok());
        self.mqtt.options(lasting_id.filter(|id| !id.is_empty()))
    }

    fn base(&self) -> Settings {
        self.flags.apply(self.defaults.apply(Settings::default()))
    }

    /// The settings of a stream: those of the first pattern that matches, over the defaults.
    pub(crate) fn settings(&self, stream: &str) -> Settings {
        let matches = |rule: &&Overrides| {
            rule.pattern
                .as_ref()
                .is_some_and(|pattern| WildMatch::new(pattern).matches(stream))
        };
        self.streams
            .iter()
            .find(matches)
            .map_or_else(|| self.base(), |rule| rule.apply(self.base()))
    }

    pub(crate) fn patterns(&self) -> usize {
        self.streams.len()
    }
}
