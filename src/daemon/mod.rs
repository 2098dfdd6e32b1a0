//! The daemon: listeners, routes and metrics around the streams.
//!
//! A sample travels one way: listener → [`hub`] → [`router`] → [`updates`] → [`board`].

mod board;
mod config;
mod http;
mod hub;
mod metrics;
mod overrides;
mod router;
mod slot;
mod sockets;
mod throttle;
mod updates;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::net::{TcpListener, UdpSocket};
use tokio::task::JoinSet;

pub(crate) use config::{Config, Listen};
use hub::Hub;
pub(crate) use overrides::Overrides;
use router::Router;
use updates::Updates;

/// How long requests under way may take once the daemon is stopping.
const GRACE: Duration = Duration::from_secs(3);

/// A daemon that is listening.
pub(crate) struct Daemon {
    pub(crate) hub: Arc<Hub>,
    pub(crate) http: Option<SocketAddr>,
    pub(crate) tcp: Option<SocketAddr>,
    /// Each runs until the daemon stops, and then gives its name.
    tasks: JoinSet<&'static str>,
}

fn cannot_listen(flag: &str, address: impl std::fmt::Display) -> String {
    format!("cannot listen on {address} (choose another with --{flag})")
}

async fn bind_tcp(flag: &str, listen: Listen) -> Result<Option<TcpListener>> {
    let Some(address) = listen.0 else {
        return Ok(None);
    };
    TcpListener::bind(address)
        .await
        .map(Some)
        .with_context(|| cannot_listen(flag, address))
}

impl Daemon {
    /// Binds every listener, or none.
    pub(crate) async fn start(config: Config) -> Result<Self> {
        let (http, tcp) = (
            bind_tcp("http", config.http).await?,
            bind_tcp("tcp", config.tcp).await?,
        );
        let udp = match config.udp.0 {
            Some(address) => Some(
                UdpSocket::bind(address)
                    .await
                    .with_context(|| cannot_listen("udp", address))?,
            ),
            None => None,
        };
        let threads = config
            .threads
            .or_else(|| std::thread::available_parallelism().ok())
            .map_or(1, usize::from);
        let (updates, finished) = Updates::new(threads)?;
        let (hub, errands) = Hub::new(config)?;
        let address = |listener: &Option<TcpListener>| {
            listener.as_ref().map(TcpListener::local_addr).transpose()
        };
        let mut daemon = Self {
            hub: hub.clone(),
            http: address(&http)?,
            tcp: address(&tcp)?,
            tasks: JoinSet::new(),
        };

        if let Some(path) = &hub.config.unix {
            #[cfg(not(unix))]
            bail!(
                "{}: this system has no Unix sockets",
                cannot_listen("unix", path.display())
            );
            #[cfg(unix)]
            {
                let listener = sockets::unix::Listener::bind(path)
                    .with_context(|| cannot_listen("unix", path.display()))?;
                tracing::info!(unix = %path.display(), "listening");
                daemon.spawn("the Unix listener", listener.serve(hub.clone()));
            }
        }
        if let Some(socket) = udp {
            tracing::info!(udp = %socket.local_addr()?, "listening");
            daemon.spawn("the UDP listener", sockets::serve_udp(hub.clone(), socket));
        }
        if let Some(listener) = tcp {
            tracing::info!(tcp = %listener.local_addr()?, "listening");
            daemon.spawn(
                "the TCP listener",
                sockets::serve_tcp(hub.clone(), listener),
            );
        }
        if let Some(listener) = http {
            tracing::info!(http = %listener.local_addr()?, "listening");
            let server = axum::serve(listener, http::routes(hub.clone()))
                .with_graceful_shutdown(hub.stop.clone().cancelled_owned());
            daemon.tasks.spawn(async move {
                let _ = server.await;
                "the HTTP server"
            });
        }
        daemon.tasks.spawn_blocking(move || {
            Router::new(hub, updates).run(&errands, &finished);
            "the router"
        });
        Ok(daemon)
    }

    fn spawn(&mut self, name: &'static str, task: impl Future<Output = ()> + Send + 'static) {
        let stop = self.hub.stop.clone();
        self.tasks.spawn(async move {
            stop.run_until_cancelled(task).await;
            name
        });
    }

    /// Serves until `until` completes. If any part ends before that, all of it stops, with an error.
    pub(crate) async fn run(mut self, until: impl Future<Output = Result<()>>) -> Result<()> {
        let outcome = tokio::select! {
            outcome = until => Ok(outcome),
            Some(ended) = self.tasks.join_next() => Err(ended.unwrap_or("a task")),
        };
        self.hub.stop.cancel();
        let _ = tokio::time::timeout(GRACE, async {
            while self.tasks.join_next().await.is_some() {}
        })
        .await;
        match outcome {
            Ok(outcome) => outcome,
            Err(part) => bail!("{part} ended unexpectedly"),
        }
    }
}
