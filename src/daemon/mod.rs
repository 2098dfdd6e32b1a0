//! The daemon: listeners, brokers, routes and metrics around the streams.
//!
//! A sample travels one way: listener → [`hub`] → [`router`] → [`updates`] → [`statuses`].

mod backoff;
mod blocking;
mod channels;
mod cluster;
mod error;
mod grpc;
mod health;
mod http;
mod hub;
mod metrics;
mod mqtt;
mod net;
mod refusals;
mod router;
mod slot;
mod status;
pub(crate) mod storage;
mod sync;
mod updates;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::net::{TcpListener, UdpSocket};
use tokio::task::JoinSet;

use crate::config::{Config, Listen};
use hub::Hub;
pub(crate) use net::lines::AUTH;
use router::Router;
use updates::Updates;

/// How long requests under way may take once the daemon is stopping.
const GRACE: Duration = Duration::from_secs(2);

/// A daemon that is listening.
pub(crate) struct Daemon {
    pub(crate) hub: Arc<Hub>,
    pub(crate) http: Option<SocketAddr>,
    pub(crate) tcp: Option<SocketAddr>,
    /// Each runs until the daemon stops, and then gives its name.
    tasks: JoinSet<&'static str>,
    router: JoinSet<()>,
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
        let access = config.access()?;
        // Where this fails, connections are refused sooner.
        let _ = rlimit::increase_nofile_limit(3 * config.limits.connections as u64 + 256);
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
        let (hub, errands) = Hub::new(config, access)?;
        let router = Router::new(hub.clone(), updates)?;
        let address = |listener: &Option<TcpListener>| {
            listener.as_ref().map(TcpListener::local_addr).transpose()
        };
        let mut daemon = Self {
            hub: hub.clone(),
            http: address(&http)?,
            tcp: address(&tcp)?,
            tasks: JoinSet::new(),
            router: JoinSet::new(),
        };

        // The state folder stands for the daemon across restarts, so it keeps the name of its session.
        let session_id = hub.config.state_dir.as_deref().and_then(storage::daemon_id);
        if let Some(options) = hub.config.mqtt.options(session_id)? {
            hub.health.set_connecting("mqtt");
            daemon.spawn("the MQTT client", mqtt::serve(hub.clone(), options));
        }
        if hub.is_worker() {
            hub.health.set_connecting("nats");
            let (shared, http) = (hub.clone(), daemon.http.map(|address| address.to_string()));
            daemon.tasks.spawn(async move {
                cluster::serve(shared, http).await;
                "the NATS client"
            });
        }
        daemon.listen_on_unix()?;
        if let Some(socket) = udp {
            tracing::info!(udp = %socket.local_addr()?, "listening");
            daemon.spawn(
                "the UDP listener",
                net::lines::serve_udp(hub.clone(), socket),
            );
        }
        let acceptor = |protocols| {
            hub.config
                .tls
                .as_ref()
                .map(|identity| identity.acceptor(protocols))
                .transpose()
        };
        if let Some(listener) = tcp {
            tracing::info!(tcp = %listener.local_addr()?, "listening");
            let shared = hub.clone();
            let serve = move |connection| net::lines::read(shared.clone(), connection, true);
            daemon.spawn(
                "the TCP listener",
                net::accept(hub.clone(), listener, acceptor(&[])?, serve),
            );
        }
        if let Some(listener) = http {
            tracing::info!(http = %listener.local_addr()?, "listening");
            let (shared, routes) = (hub.clone(), http::routes(hub.clone()).await?);
            let serve = move |connection| http::serve(shared.clone(), routes.clone(), connection);
            daemon.spawn(
                "the HTTP server",
                net::accept(hub.clone(), listener, acceptor(&["h2", "http/1.1"])?, serve),
            );
        }
        daemon
            .router
            .spawn_blocking(move || router.run(&errands, &finished));
        Ok(daemon)
    }

    fn listen_on_unix(&mut self) -> Result<()> {
        let hub = self.hub.clone();
        let Some(path) = &hub.config.unix else {
            return Ok(());
        };
        #[cfg(not(unix))]
        bail!(
            "{}: this system has no Unix sockets",
            cannot_listen("unix", path.display())
        );
        #[cfg(unix)]
        {
            let listener = net::unix::UnixListener::bind(path)
                .with_context(|| cannot_listen("unix", path.display()))?;
            tracing::info!(unix = %path.display(), "listening");
            let shared = hub.clone();
            let serve = move |connection| net::lines::read(shared.clone(), connection, false);
            self.spawn(
                "the Unix listener",
                net::accept(hub.clone(), listener, None, serve),
            );
            Ok(())
        }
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
            _ = self.router.join_next() => Err("the router"),
        };
        self.hub.stop.cancel();
        self.hub.connections.close();
        let _ = tokio::time::timeout(GRACE, self.hub.connections.wait()).await;
        while self.tasks.join_next().await.is_some() {}
        let _ = self.hub.ask(Router::close).await;
        match outcome {
            Ok(outcome) => outcome,
            Err(part) => bail!("{part} ended unexpectedly"),
        }
    }
}
