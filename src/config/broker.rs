//! The address of an MQTT or NATS broker, which may hold credentials.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use percent_encoding::percent_decode_str;

/// A broker's URL, taken apart. It shows itself without its credentials.
#[derive(Clone)]
pub(crate) struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) uses_tls: bool,
    pub(crate) user: String,
    pub(crate) password: Option<String>,
}

impl Address {
    /// `schemes` has the plain scheme and that for TLS, each with its usual port.
    pub(crate) fn parse(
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
