//! Lines over TCP, Unix sockets and UDP.

use std::sync::Arc;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UdpSocket;

use super::{Connection, HANDSHAKE_TIMEOUT};
use crate::config::Right;
use crate::daemon::Hub;
use crate::formats::{Batch, DEFAULT_STREAM, Decoder, MAX_LINE_BYTES, Reason};

/// Also the size of the largest datagram.
const READ_BYTES: usize = 64 << 10;
/// Starts a first line that holds a token.
pub(crate) const AUTH: &str = "AUTH ";

/// The samples in the first line of a connection or datagram, or why the peer is turned away.
fn authorise<'a>(hub: &Hub, line: &'a [u8], needs_token: bool) -> Result<&'a [u8], &'static str> {
    // Any web page can make a browser post to this port.
    let is_request = [&b"POST /"[..], b"GET /", b"HEAD /", b"OPTIONS /"]
        .iter()
        .any(|start| line.starts_with(start));
    match line.strip_prefix(AUTH.as_bytes()).map(<[u8]>::trim_ascii) {
        _ if is_request => Err("this port takes lines, not HTTP"),
        token if needs_token && hub.access.right(token) < Right::Write => {
            Err("the first line must be AUTH and a token that may write")
        }
        Some(_) => Ok(b"\n"),
        None => Ok(line),
    }
}

/// A Unix socket `needs_token` never, because its file's permissions guard it.
pub(in crate::daemon) async fn read(hub: Arc<Hub>, connection: Connection, needs_token: bool) {
    let Connection {
        socket,
        source,
        permit,
    } = connection;
    let mut socket = BufReader::with_capacity(READ_BYTES, socket);
    let work = async {
        let (mut decoder, mut first) = (Decoder::new(DEFAULT_STREAM), Vec::new());
        let patience = if needs_token && hub.access.is_guarded() {
            HANDSHAKE_TIMEOUT
        } else {
            std::time::Duration::MAX
        };
        let mut limited = (&mut socket).take(MAX_LINE_BYTES as u64);
        tokio::time::timeout(patience, limited.read_until(b'\n', &mut first))
            .await
            .ok()?
            .ok()
            .filter(|&length| length > 0)?;
        let mut batch = Batch::default();
        match authorise(&hub, &std::mem::take(&mut first), needs_token) {
            Ok(samples) => decoder.feed(samples, &mut batch),
            Err(cause) => {
                hub.refusals.connection(format_args!("{source}: {cause}"));
                return socket
                    .write_all(format!("refused: {cause}\n").as_bytes())
                    .await
                    .ok();
            }
        }
        loop {
            if batch.runs().next().is_some() {
                permit.pin();
            }
            hub.submit(std::mem::take(&mut batch), source.clone())
                .await
                .ok()?;
            let bytes = socket.fill_buf().await.ok()?;
            if bytes.is_empty() {
                decoder.finish(&mut batch);
                return hub.submit(batch, source.clone()).await.ok();
            }
            decoder.feed(bytes, &mut batch);
            let length = bytes.len();
            socket.consume(length);
        }
    };
    hub.stop.run_until_cancelled(work).await;
    let _ = socket.shutdown().await;
}

pub(in crate::daemon) async fn serve_udp(hub: Arc<Hub>, socket: UdpSocket) {
    let mut buffer = vec![0; READ_BYTES];
    loop {
        let Ok((length, peer)) = socket.recv_from(&mut buffer).await else {
            continue;
        };
        let (datagram, source) = (&buffer[..length], format!("udp {peer}"));
        let (first, rest) =
            datagram.split_at(memchr::memchr(b'\n', datagram).map_or(length, |end| end + 1));
        match authorise(&hub, first, true) {
            Ok(first) => drop(
                hub.submit(
                    Decoder::whole(DEFAULT_STREAM, &[first, rest].concat()),
                    source.into(),
                )
                .await,
            ),
            Err(cause) => hub
                .refusals
                .request(&Reason::Unauthorized.because(cause), &source),
        }
    }
}
