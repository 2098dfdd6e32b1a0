//! The daemon's configuration: a TOML file, under the command line.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use wildmatch::WildMatch;

use super::Overrides;
use crate::formats::read_text;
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

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    pub(crate) streams: usize,
    pub(crate) connections: usize,
    pub(crate) body_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            streams: 10_000,
            connections: 1000,
            body_bytes: 16 << 20,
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
    defaults: Overrides,
    streams: Vec<Overrides>,
    /// Given on the command line. They replace `defaults`, and yield to `streams`.
    #[serde(skip)]
    pub(crate) flags: Overrides,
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
            defaults: Overrides::default(),
            streams: Vec::new(),
            flags: Overrides::default(),
        }
    }
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self> {
        let load =
            || -> Result<Self> { Ok(toml::from_str(&read_text(std::fs::File::open(path)?)?)?) };
        load().with_context(|| path.display().to_string())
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
        if !(1..=1_000_000).contains(&self.limits.connections) {
            bail!("limits.connections must be from 1 to 1000000");
        }
        Ok(())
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
