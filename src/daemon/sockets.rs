//! Lines over TCP, Unix sockets and UDP.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::{TcpListener, UdpSocket};

use super::Hub;
use crate::formats::{Batch, DEFAULT_STREAM, Decoder};

/// Also the size of the largest datagram.
const READ_BYTES: usize = 64 << 10;

pub(super) async fn serve_tcp(hub: Arc<Hub>, listener: TcpListener) {
    loop {
        let accepted = listener.accept().await;
        admit(
            &hub,
            accepted.map(|(socket, peer)| (socket, format!("tcp {peer}"))),
        )
        .await;
    }
}

async fn admit(
    hub: &Arc<Hub>,
    accepted: io::Result<(impl AsyncRead + Unpin + Send + 'static, String)>,
) {
    let open = &hub.metrics.connections;
    let fault = match accepted {
        Ok((socket, source)) if (open.get() as usize) < hub.config.limits.connections => {
            open.inc();
            let hub = hub.clone();
            tokio::spawn(async move {
                hub.stop
                    .run_until_cancelled(read_lines(&hub, socket, source.into()))
                    .await;
                hub.metrics.connections.dec();
            });
            return;
        }
        Ok((_, source)) => format!(
            "{source}: the limit is {} connections",
            hub.config.limits.connections
        ),
        Err(error) => {
            // Most likely there are no file descriptors left, and trying again at once would spin.
            tokio::time::sleep(Duration::from_millis(100)).await;
            error.to_string()
        }
    };
    hub.metrics.connections_refused.inc();
    if hub.throttle.allows() {
        tracing::warn!("refused a connection: {fault}");
    }
}

async fn read_lines(hub: &Hub, mut socket: impl AsyncRead + Unpin, source: Arc<str>) {
    let (mut decoder, mut buffer) = (Decoder::new(DEFAULT_STREAM), vec![0; READ_BYTES]);
    while let Ok(length) = socket.read(&mut buffer).await {
        let mut batch = Batch::default();
        match length {
            0 => decoder.finish(&mut batch),
            _ => decoder.feed(&buffer[..length], &mut batch),
        }
        if hub.submit(batch, source.clone()).await.is_err() || length == 0 {
            return;
        }
    }
}

pub(super) async fn serve_udp(hub: Arc<Hub>, socket: UdpSocket) {
    let mut buffer = vec![0; READ_BYTES];
    loop {
        if let Ok((length, peer)) = socket.recv_from(&mut buffer).await {
            let batch = Decoder::whole(DEFAULT_STREAM, &buffer[..length]);
            if hub
                .submit(batch, format!("udp {peer}").into())
                .await
                .is_err()
            {
                return;
            }
        }
    }
}

#[cfg(unix)]
pub(super) mod unix {
    use std::os::unix::{fs::FileTypeExt, net::UnixStream};
    use std::path::{Path, PathBuf};

    use super::*;

    /// A listener that removes its socket file when it ends.
    pub(in crate::daemon) struct Listener(tokio::net::UnixListener, PathBuf);

    impl Listener {
        /// Replaces a socket that a dead process left behind, and nothing else.
        pub(in crate::daemon) fn bind(path: &Path) -> io::Result<Self> {
            let is_socket = path
                .symlink_metadata()
                .is_ok_and(|found| found.file_type().is_socket());
            if is_socket
                && UnixStream::connect(path)
                    .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
            {
                std::fs::remove_file(path)?;
            }
            Ok(Self(tokio::net::UnixListener::bind(path)?, path.to_owned()))
        }

        pub(in crate::daemon) async fn serve(self, hub: Arc<Hub>) {
            loop {
                let accepted = self.0.accept().await;
                admit(
                    &hub,
                    accepted.map(|(socket, _)| (socket, "unix socket".to_owned())),
                )
                .await;
            }
        }
    }

    impl Drop for Listener {
        fn drop(&mut self) {
            let _ = std::fs::remove_file(&self.1);
        }
    }
}
