//! A connection to a daemon's listener for lines.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs, UdpSocket};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use tokio_rustls::rustls::{ClientConnection, StreamOwned};

use crate::config::{WRITE_TOKEN, tls};
use crate::daemon::AUTH;

/// Lines are sent once they fill this much: a datagram that no network need split.
const DATAGRAM_BYTES: usize = 1200;
const CHUNK_BYTES: usize = 32 << 10;

trait Pipe: Read + Write {
    /// Says that no more is coming.
    fn finish(&mut self) -> io::Result<()>;
}

impl Pipe for TcpStream {
    fn finish(&mut self) -> io::Result<()> {
        self.shutdown(Shutdown::Write)
    }
}

#[cfg(unix)]
impl Pipe for std::os::unix::net::UnixStream {
    fn finish(&mut self) -> io::Result<()> {
        self.shutdown(Shutdown::Write)
    }
}

impl Pipe for StreamOwned<ClientConnection, TcpStream> {
    fn finish(&mut self) -> io::Result<()> {
        self.conn.send_close_notify();
        self.flush()
    }
}

enum Transport {
    Pipe(Box<dyn Pipe>),
    Udp(UdpSocket),
}

pub(super) struct Link {
    transport: Transport,
    /// The line with the token, while it still has to be sent.
    greeting: Vec<u8>,
}

impl Link {
    pub(super) fn open(address: &str, ca_file: Option<&Path>) -> Result<Self> {
        let tcp = |address: &str| {
            TcpStream::connect(address).and_then(|socket| socket.set_nodelay(true).map(|()| socket))
        };
        let unix = address
            .strip_prefix("unix:")
            .filter(|path| !path.starts_with("//"))
            .map(|path| ("unix", path));
        let transport = match unix
            .or(address.split_once("://"))
            .unwrap_or(("tcp", address))
        {
            ("tcp", address) => Transport::Pipe(Box::new(tcp(address)?)),
            ("tls", address) => {
                let host = address
                    .rsplit_once(':')
                    .map_or(address, |(host, _)| host)
                    .trim_matches(['[', ']']);
                let session = ClientConnection::new(
                    Arc::new(tls::client(ca_file)?),
                    host.to_owned().try_into()?,
                )?;
                Transport::Pipe(Box::new(StreamOwned::new(session, tcp(address)?)))
            }
            ("udp", address) => {
                let peer = address
                    .to_socket_addrs()?
                    .min_by_key(|peer| peer.is_ipv6())
                    .context("no such host")?;
                let socket = UdpSocket::bind(if peer.is_ipv6() {
                    "[::]:0"
                } else {
                    "0.0.0.0:0"
                })?;
                socket.connect(peer)?;
                Transport::Udp(socket)
            }
            #[cfg(unix)]
            ("unix", path) => {
                Transport::Pipe(Box::new(std::os::unix::net::UnixStream::connect(path)?))
            }
            _ => bail!("expected HOST:PORT, tls://HOST:PORT, udp://HOST:PORT or unix:PATH"),
        };
        let greeting = std::env::var(WRITE_TOKEN)
            .map(|token| format!("{AUTH}{token}\n"))
            .unwrap_or_default();
        Ok(Self {
            transport,
            greeting: greeting.into_bytes(),
        })
    }

    pub(super) fn chunk_bytes(&self) -> usize {
        if let Transport::Udp(_) = self.transport {
            DATAGRAM_BYTES
        } else {
            CHUNK_BYTES
        }
    }

    pub(super) fn send(&mut self, lines: &[u8]) -> io::Result<()> {
        match &mut self.transport {
            Transport::Udp(socket) => socket.send(&[&self.greeting, lines].concat()).map(drop),
            Transport::Pipe(pipe) => {
                let sent = pipe
                    .write_all(&[&std::mem::take(&mut self.greeting), lines].concat())
                    .and_then(|()| pipe.flush());
                sent.or_else(|error| complaint(pipe).and(Err(error)))
            }
        }
    }

    /// Waits until the daemon has read everything, which it shows by closing in silence.
    pub(super) fn close(&mut self) -> io::Result<()> {
        let Transport::Pipe(pipe) = &mut self.transport else {
            return Ok(());
        };
        let finished = pipe.finish();
        complaint(pipe).and(finished)
    }
}

/// Whatever the other end says, as an error.
fn complaint(pipe: &mut impl Read) -> io::Result<()> {
    let mut reply = [0; 200];
    let length = pipe.read(&mut reply)?;
    match String::from_utf8_lossy(&reply[..length]).lines().next() {
        None => Ok(()),
        Some(line) if line.starts_with("HTTP/") => Err(io::Error::other(
            "that is an HTTP port; give the daemon's --tcp address",
        )),
        Some(line) if line.starts_with('\u{15}') => {
            Err(io::Error::other("that port uses TLS; give tls://HOST:PORT"))
        }
        Some(line) if line.contains("AUTH") => Err(io::Error::other(format!(
            "it needs a token that may write, in {WRITE_TOKEN}"
        ))),
        Some(line) => Err(io::Error::other(format!("it answered {line:?}"))),
    }
}
