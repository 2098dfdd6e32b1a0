//! Bounds the connections of one listener, without letting idle ones lock others out.

use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use prometheus::IntGauge;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_util::sync::CancellationToken;

use super::Socket;
use crate::daemon::board::lock;

pub(in crate::daemon) struct Gate {
    limit: usize,
    open: Mutex<HashMap<u64, Weak<Pass>>>,
    admitted: AtomicU64,
    start: Instant,
    gauge: IntGauge,
}

/// One connection's place.
pub(in crate::daemon) struct Pass {
    gate: Arc<Gate>,
    number: u64,
    /// When bytes last moved, in microseconds since the gate's start.
    active: AtomicU64,
    /// Whether the peer has sent something valid. If so, it keeps its place against those that have not.
    is_proven: AtomicBool,
    /// Whether it keeps its place against all.
    is_kept: AtomicBool,
    evicted: CancellationToken,
}

impl Gate {
    pub(super) fn new(limit: usize, gauge: IntGauge) -> Arc<Self> {
        Arc::new(Self {
            limit,
            open: Mutex::default(),
            admitted: AtomicU64::new(0),
            start: Instant::now(),
            gauge,
        })
    }

    /// A place, and whether another connection had to give it up.
    pub(super) fn admit(self: &Arc<Self>) -> Option<(Arc<Pass>, bool)> {
        let is_full = lock(&self.open).len() >= self.limit;
        if is_full {
            // Collected first, because dropping the last handle of a pass takes the lock.
            let open: Vec<Arc<Pass>> = lock(&self.open)
                .values()
                .filter_map(Weak::upgrade)
                .collect();
            let spare = open.iter().filter(|pass| !pass.is_kept.load(Relaxed));
            let idlest = spare
                .min_by_key(|pass| (pass.is_proven.load(Relaxed), pass.active.load(Relaxed)))?;
            lock(&self.open).remove(&idlest.number);
            idlest.evicted.cancel();
        }
        let pass = Arc::new(Pass {
            gate: self.clone(),
            number: self.admitted.fetch_add(1, Relaxed),
            active: AtomicU64::new(self.now()),
            is_proven: AtomicBool::new(false),
            is_kept: AtomicBool::new(false),
            evicted: CancellationToken::new(),
        });
        lock(&self.open).insert(pass.number, Arc::downgrade(&pass));
        self.gauge.inc();
        Some((pass, is_full))
    }

    fn now(&self) -> u64 {
        self.start.elapsed().as_micros() as u64
    }
}

impl Pass {
    pub(in crate::daemon) fn prove(&self) {
        self.is_proven.store(true, Relaxed);
    }

    /// For a sensor, which would lose samples if its connection were closed.
    pub(super) fn keep(&self) {
        self.is_kept.store(true, Relaxed);
    }

    /// Completes when the connection has been idle for `limit`, or must make way.
    pub(super) async fn expired(&self, limit: Duration) {
        let idle =
            || Duration::from_micros(self.gate.now().saturating_sub(self.active.load(Relaxed)));
        let wait = async {
            while let Some(left) = limit.checked_sub(idle()) {
                tokio::time::sleep(left).await;
            }
        };
        self.evicted.run_until_cancelled(wait).await;
    }

    /// The socket, with its traffic noted.
    pub(super) fn watch(self: &Arc<Self>, socket: impl Socket + 'static) -> Watched {
        Watched(Box::new(socket), self.clone())
    }

    fn note<T>(&self, outcome: Poll<T>) -> Poll<T> {
        if outcome.is_ready() {
            self.active.store(self.gate.now(), Relaxed);
        }
        outcome
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        lock(&self.gate.open).remove(&self.number);
        self.gate.gauge.dec();
    }
}

pub(in crate::daemon) struct Watched(Box<dyn Socket>, Arc<Pass>);

impl AsyncRead for Watched {
    fn poll_read(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self(socket, pass) = self.get_mut();
        pass.note(Pin::new(socket).poll_read(task, buffer))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self(socket, pass) = self.get_mut();
        pass.note(Pin::new(socket).poll_write(task, bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(task)
    }
}
