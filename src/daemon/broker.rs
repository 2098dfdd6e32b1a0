//! What the MQTT and NATS clients share: addresses with secrets, and patience.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use percent_encoding::percent_decode_str;

/// A broker's URL, taken apart. It shows itself without its credentials.
#[derive(Clone)]
pub(super) struct Address {
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) uses_tls: bool,
    pub(super) user: String,
    pub(super) password: Option<String>,
}

impl Address {
    /// `schemes` has the plain scheme and that for TLS, each with its usual port.
    pub(super) fn parse(
        text: &str,
        schemes: [(&str, u16); 2],
        password_file: Option<&Path>,
    ) -> Result<Self> {
        // The text may hold a password, so no error repeats it.
        let expected = || {
            anyhow!(
                "expected a URL like {}://HOST:PORT or {}://USER:PASSWORD@HOST:PORT",
                schemes[0].0,
                schemes[1].0
            )
        };
        let text = if text.contains("://") {
            text.to_owned()
        } else {
            format!("{}://{text}", schemes[0].0)
        };
        let url = url::Url::parse(&text).map_err(|_| expected())?;
        let secure = schemes
            .iter()
            .position(|(scheme, _)| *scheme == url.scheme())
            .ok_or_else(expected)?;
        ensure!(url.path().len() <= 1, expected());
        let decode = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
        let from_file = |path: &Path| {
            crate::formats::read_file(path)
                .map(|text| text.trim_end_matches(['\r', '\n']).to_owned())
        };
        Ok(Self {
            host: url
                .host_str()
                .with_context(expected)?
                .trim_matches(['[', ']'])
                .to_owned(),
            port: url.port().unwrap_or(schemes[secure].1),
            uses_tls: secure == 1,
            user: decode(url.username()),
            password: password_file
                .map(from_file)
                .transpose()?
                .or(url.password().map(decode)),
        })
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.host.contains(':') {
            write!(out, "[{}]:{}", self.host, self.port)
        } else {
            write!(out, "{}:{}", self.host, self.port)
        }
    }
}

/// How long to wait after so many failures in a row: from 0.1 s, doubling, to about 5 s.
pub(super) fn back_off(failures: u32) -> Duration {
    Duration::from_millis(100 << failures.min(6)).mul_f64(rand::random_range(0.5..1.0))
}
