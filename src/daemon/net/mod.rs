//! Connections: accepting them, securing them, and closing idle ones.

mod limiter;
#[cfg(unix)]
pub(super) mod unix;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use crate::daemon::context::Context;
pub(super) use limiter::Permit;
use limiter::{ConnectionLimiter, TrackedSocket};

/// How long a peer may take over a handshake or a token. It allows for a slow mobile link.
pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) trait Socket: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Socket for T {}

pub(super) struct Connection {
    pub(super) socket: TrackedSocket,
    /// Names the peer in the log.
    pub(super) source: Arc<str>,
    pub(super) permit: Arc<Permit>,
}

pub(super) trait Listener: Send + Sync {
    fn next(&self) -> impl Future<Output = io::Result<(impl Socket + 'static, String)>> + Send;
}

impl Listener for TcpListener {
    async fn next(&self) -> io::Result<(impl Socket + 'static, String)> {
        let (socket, peer) = self.accept().await?;
        let _ = socket.set_nodelay(true);
        Ok((socket, peer.to_string()))
    }
}

/// Hands each connection to `serve`, in a task that ends when the connection has been idle too long.
pub(super) async fn accept<F: Future<Output = ()> + Send>(
    context: Arc<Context>,
    listener: impl Listener,
    tls: Option<TlsAcceptor>,
    serve: impl Fn(Connection) -> F + Clone + Send + Sync + 'static,
) {
    let limiter = ConnectionLimiter::new(
        context.config.limits.connections,
        context.metrics.connections.clone(),
    );
    loop {
        let (socket, source) = match listener.next().await {
            Ok(accepted) => accepted,
            Err(error) => {
                context.refusals.connection(error);
                // Most likely there are no file descriptors left, and trying again at once would spin.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let Some((permit, evicted)) = limiter.admit() else {
            context.refusals.connection(format_args!(
                "{source}: the limit is {} connections",
                context.config.limits.connections
            ));
            continue;
        };
        if evicted {
            context
                .refusals
                .connection("the longest idle one made way, because of limits.connections");
        }
        let (context, tls, serve) = (context.clone(), tls.clone(), serve.clone());
        context.clone().connections.spawn(async move {
            let work = async {
                let socket = match tls {
                    None => permit.track(socket),
                    Some(tls) => {
                        match tokio::time::timeout(HANDSHAKE_TIMEOUT, tls.accept(socket)).await {
                            Ok(Ok(socket)) => permit.track(socket),
                            _ => {
                                return context
                                    .refusals
                                    .connection(format_args!("{source}: no TLS handshake"));
                            }
                        }
                    }
                };
                serve(Connection {
                    socket,
                    source: source.into(),
                    permit: permit.clone(),
                })
                .await;
            };
            tokio::select! {
                () = work => {}
                () = permit.expired(context.config.limits.idle.0) => {}
            }
        });
    }
}
