//! Lines over TCP, Unix sockets and UDP.

use std::sync::Arc;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UdpSocket;

use crate::config::Right;
use crate::daemon::context::Context;
use crate::daemon::net::{Connection, HANDSHAKE_TIMEOUT};
use crate::daemon::sink::Sink;
use crate::formats::{Batch, DEFAULT_STREAM, MAX_LINE_BYTES, Reason};

/// The size of one read, which is also that of the largest datagram.
const READ_BYTES: usize = 64 << 10;
/// A first line that starts with this holds a token.
pub(crate) const AUTH: &str = "AUTH ";

/// The samples in the first line of a connection or datagram, or why the peer is turned away.
fn authorise<'a>(
    context: &Context,
    line: &'a [u8],
    needs_token: bool,
) -> Result<&'a [u8], &'static str> {
    // Any web page can make a browser post to this port.
    let is_request = [&b"POST /"[..], b"GET /", b"HEAD /", b"OPTIONS /"]
        .iter()
        .any(|start| line.starts_with(start));
    match line.strip_prefix(AUTH.as_bytes()).map(<[u8]>::trim_ascii) {
        _ if is_request => Err("this port takes lines, not HTTP"),
        token if needs_token && context.access.right(token) < Right::Write => {
            Err("the first line must be AUTH and a token that may write")
        }
        Some(_) => Ok(b"\n"),
        None => Ok(line),
    }
}

/// Reads one connection to its end. A Unix socket needs no token, because the permissions of its file
/// guard it.
pub(in crate::daemon) async fn read(
    context: Arc<Context>,
    sink: Arc<dyn Sink>,
    connection: Connection,
    needs_token: bool,
) {
    let Connection {
        socket,
        source,
        permit,
    } = connection;
    let mut socket = BufReader::with_capacity(READ_BYTES, socket);
    let work = async {
        let (mut decoder, mut first) = (context.parser.decoder(DEFAULT_STREAM, None), Vec::new());
        let timeout = if needs_token && context.access.is_guarded() {
            HANDSHAKE_TIMEOUT
        } else {
            std::time::Duration::MAX
        };
        let mut limited = (&mut socket).take(MAX_LINE_BYTES as u64);
        tokio::time::timeout(timeout, limited.read_until(b'\n', &mut first))
            .await
            .ok()?
            .ok()
            .filter(|&length| length > 0)?;
        let mut batch = Batch::default();
        match authorise(&context, &std::mem::take(&mut first), needs_token) {
            Ok(samples) => decoder.feed(samples, &mut batch),
            Err(cause) => {
                context
                    .refusals
                    .connection(format_args!("{source}: {cause}"));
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
            sink.submit(std::mem::take(&mut batch), source.clone())
                .await
                .ok()?;
            let bytes = socket.fill_buf().await.ok()?;
            if bytes.is_empty() {
                decoder.finish(&mut batch);
                return sink.submit(batch, source.clone()).await.ok();
            }
            decoder.feed(bytes, &mut batch);
            let length = bytes.len();
            socket.consume(length);
        }
    };
    context.stop.run_until_cancelled(work).await;
    let _ = socket.shutdown().await;
}

pub(in crate::daemon) async fn serve_udp(
    context: Arc<Context>,
    sink: Arc<dyn Sink>,
    socket: UdpSocket,
) {
    let mut buffer = vec![0; READ_BYTES];
    loop {
        let Ok((length, peer)) = socket.recv_from(&mut buffer).await else {
            continue;
        };
        let (datagram, source) = (&buffer[..length], format!("udp {peer}"));
        let (first, rest) =
            datagram.split_at(memchr::memchr(b'\n', datagram).map_or(length, |end| end + 1));
        match authorise(&context, first, true) {
            Ok(first) => drop(
                sink.submit(
                    context
                        .parser
                        .body(DEFAULT_STREAM, &[first, rest].concat(), None),
                    source.into(),
                )
                .await,
            ),
            Err(cause) => context
                .refusals
                .request(&Reason::Unauthorized.because(cause), &source),
        }
    }
}
