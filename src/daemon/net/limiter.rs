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
use crate::daemon::sync::lock;

pub(in crate::daemon) struct ConnectionLimiter {
    limit: usize,
    open: Mutex<HashMap<u64, Weak<Permit>>>,
    admitted: AtomicU64,
    start: Instant,
    gauge: IntGauge,
}

/// One connection's place within the limit.
pub(in crate::daemon) struct Permit {
    limiter: Arc<ConnectionLimiter>,
    number: u64,
    /// When bytes last moved, in microseconds since the limiter's start.
    active: AtomicU64,
    /// Whether the peer has sent something valid. If so, it keeps its place against those that have not.
    has_sent_valid: AtomicBool,
    /// Whether it is never closed to make room.
    is_pinned: AtomicBool,
    evicted: CancellationToken,
}

impl ConnectionLimiter {
    pub(super) fn new(limit: usize, gauge: IntGauge) -> Arc<Self> {
        Arc::new(Self {
            limit,
            open: Mutex::default(),
            admitted: AtomicU64::new(0),
            start: Instant::now(),
            gauge,
        })
    }

    /// Gives a permit, and tells whether another connection was closed for it.
    pub(super) fn admit(self: &Arc<Self>) -> Option<(Arc<Permit>, bool)> {
        let is_full = lock(&self.open).len() >= self.limit;
        if is_full {
            // Collected first, because dropping the last handle of a permit takes the lock.
            let open: Vec<Arc<Permit>> = lock(&self.open)
                .values()
                .filter_map(Weak::upgrade)
                .collect();
            let spare = open.iter().filter(|permit| !permit.is_pinned.load(Relaxed));
            let idlest = spare.min_by_key(|permit| {
                (
                    permit.has_sent_valid.load(Relaxed),
                    permit.active.load(Relaxed),
                )
            })?;
            lock(&self.open).remove(&idlest.number);
            idlest.evicted.cancel();
        }
        let permit = Arc::new(Permit {
            limiter: self.clone(),
            number: self.admitted.fetch_add(1, Relaxed),
            active: AtomicU64::new(self.now()),
            has_sent_valid: AtomicBool::new(false),
            is_pinned: AtomicBool::new(false),
            evicted: CancellationToken::new(),
        });
        lock(&self.open).insert(permit.number, Arc::downgrade(&permit));
        self.gauge.inc();
        Some((permit, is_full))
    }

    fn now(&self) -> u64 {
        self.start.elapsed().as_micros() as u64
    }
}

impl Permit {
    pub(in crate::daemon) fn mark_valid(&self) {
        self.has_sent_valid.store(true, Relaxed);
    }

    /// Never closes this connection to make room. That is for a sensor, which would lose samples if its connection were closed.
    pub(in crate::daemon) fn pin(&self) {
        self.is_pinned.store(true, Relaxed);
    }

    /// Completes when the connection has been idle for `limit`, or must make way.
    pub(super) async fn expired(&self, limit: Duration) {
        let idle =
            || Duration::from_micros(self.limiter.now().saturating_sub(self.active.load(Relaxed)));
        let wait = async {
            while let Some(left) = limit.checked_sub(idle()) {
                tokio::time::sleep(left).await;
            }
        };
        self.evicted.run_until_cancelled(wait).await;
    }

    /// The socket, with its traffic noted.
    pub(super) fn track(self: &Arc<Self>, socket: impl Socket + 'static) -> TrackedSocket {
        TrackedSocket(Box::new(socket), self.clone())
    }

    fn note<T>(&self, outcome: Poll<T>) -> Poll<T> {
        if outcome.is_ready() {
            self.active.store(self.limiter.now(), Relaxed);
        }
        outcome
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        lock(&self.limiter.open).remove(&self.number);
        self.limiter.gauge.dec();
    }
}

pub(in crate::daemon) struct TrackedSocket(Box<dyn Socket>, Arc<Permit>);

impl AsyncRead for TrackedSocket {
    fn poll_read(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self(socket, permit) = self.get_mut();
        permit.note(Pin::new(socket).poll_read(task, buffer))
    }
}

impl AsyncWrite for TrackedSocket {
    fn poll_write(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self(socket, permit) = self.get_mut();
        permit.note(Pin::new(socket).poll_write(task, bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(task)
    }
}
