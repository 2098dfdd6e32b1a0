use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::input::Input;
use super::{note, usage};
use crate::formats::{DEFAULT_STREAM, MAX_CHANNELS, check_name, write_sample};
use crate::words::count;

/// Lines are sent once they fill this much: a datagram that no network need split.
const DATAGRAM_BYTES: usize = 1200;
const CHUNK_BYTES: usize = 32 << 10;

/// Send the rows of a file to a running daemon
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shapewatch send pump.csv --stream pump-3 --columns Current,Pressure --rate 100"
)]
pub(super) struct Send {
    #[command(flatten)]
    input: Input,
    /// HOST:PORT for TCP, udp://HOST:PORT, or unix:PATH
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9872")]
    to: String,
    /// The stream that the rows belong to
    #[arg(long, value_name = "NAME", default_value = DEFAULT_STREAM)]
    stream: String,
    /// Samples a second [default: as fast as the daemon takes them]
    #[arg(long, value_name = "HZ", value_parser = rate)]
    rate: Option<f64>,
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|rate| (1e-6..f64::INFINITY).contains(rate))
        .ok_or("must be a number from 0.000001 up")
}

impl Send {
    pub(super) fn run(self) -> Result<()> {
        check_name(&self.stream).map_err(|refusal| usage(refusal.message))?;
        let mut rows = self.input.rows(indicatif::ProgressBar::hidden())?;
        ensure!(
            rows.table.width() <= MAX_CHANNELS,
            "a stream has at most {MAX_CHANNELS} channels; choose some with --columns"
        );
        let mut link = Link::open(&self.to)
            .with_context(|| format!("cannot reach {}; is `shapewatch serve` running?", self.to))?;
        let (start, mut sent, mut lines) = (Instant::now(), 0, Vec::new());
        let lost = || format!("cannot send to {}", self.to);
        while let Some(row) = rows.next()? {
            write_sample(&mut lines, &self.stream, row)?;
            sent += 1;
            let wait = self.rate.and_then(|rate| {
                Duration::from_secs_f64(sent as f64 / rate).checked_sub(start.elapsed())
            });
            if lines.len() >= link.chunk_bytes() || wait.is_some() || rows.table.may_block() {
                link.send(&std::mem::take(&mut lines)).with_context(lost)?;
            }
            wait.into_iter().for_each(std::thread::sleep);
        }
        link.send(&lines)
            .and_then(|()| link.close())
            .with_context(lost)?;
        note(format_args!(
            "sent {} to stream {:?} at {}",
            count(sent, "sample"),
            self.stream,
            self.to
        ));
        Ok(())
    }
}

enum Link {
    Tcp(TcpStream),
    Udp(UdpSocket),
    #[cfg(unix)]
    Unix(std::os::unix::net::UnixStream),
}

impl Link {
    fn open(address: &str) -> Result<Self> {
        #[cfg(unix)]
        if let Some(path) = address
            .strip_prefix("unix://")
            .or(address.strip_prefix("unix:"))
        {
            return Ok(Self::Unix(std::os::unix::net::UnixStream::connect(path)?));
        }
        if let Some(address) = address.strip_prefix("udp://") {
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
            return Ok(Self::Udp(socket));
        }
        let address = address.strip_prefix("tcp://").unwrap_or(address);
        ensure!(
            !address.contains("://"),
            "expected HOST:PORT, udp://HOST:PORT or unix:PATH"
        );
        let socket = TcpStream::connect(address)?;
        socket.set_nodelay(true)?;
        Ok(Self::Tcp(socket))
    }

    fn chunk_bytes(&self) -> usize {
        if let Self::Udp(_) = self {
            DATAGRAM_BYTES
        } else {
            CHUNK_BYTES
        }
    }

    fn send(&mut self, lines: &[u8]) -> io::Result<()> {
        match self {
            Self::Tcp(socket) => socket.write_all(lines),
            Self::Udp(socket) => socket.send(lines).map(drop),
            #[cfg(unix)]
            Self::Unix(socket) => socket.write_all(lines),
        }
    }

    /// Waits until the daemon has read everything, which it shows by closing in silence.
    fn close(&mut self) -> io::Result<()> {
        let mut reply = [0; 200];
        let length = match self {
            Self::Tcp(socket) => socket
                .shutdown(Shutdown::Write)
                .and_then(|()| socket.read(&mut reply))?,
            Self::Udp(_) => 0,
            #[cfg(unix)]
            Self::Unix(socket) => socket
                .shutdown(Shutdown::Write)
                .and_then(|()| socket.read(&mut reply))?,
        };
        match String::from_utf8_lossy(&reply[..length]).lines().next() {
            None => Ok(()),
            Some(line) if line.starts_with("HTTP/") => Err(io::Error::other(
                "that is an HTTP port; give the daemon's --tcp address",
            )),
            Some(line) => Err(io::Error::other(format!("it answered {line:?}"))),
        }
    }
}
