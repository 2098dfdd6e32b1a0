//! The rules of leases, on any store that can write a key on condition of its revision.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use base64::prelude::*;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::position::Position;

#[derive(Serialize, Deserialize)]
pub(super) struct Worker {
    pub(super) name: String,
    pub(super) http: Option<String>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Lease {
    /// A worker's ID. The lease is free if that worker's key is gone.
    pub(super) owner: Option<String>,
    /// The checkpoint's name and number of parts.
    pub(super) checkpoint: Option<(String, usize)>,
    /// The checkpoint covers the stream's messages up to here.
    #[serde(flatten)]
    pub(super) covered: Position,
}

/// A stream's name as part of a key, which allows few characters.
pub(super) fn encode(stream: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(stream)
}

pub(super) fn lease_key(stream: &str) -> String {
    format!("lease.{}", encode(stream))
}

pub(super) fn worker_key(id: &str) -> String {
    format!("worker.{id}")
}

pub(super) trait LeaseStore {
    /// A key's value, if it has one, and the revision that a write must name.
    async fn get(&self, key: &str) -> Result<(Option<Vec<u8>>, u64)>;

    /// Writes a key and gives its new revision. Fails unless the key still has `revision`.
    async fn update(&self, key: &str, value: Vec<u8>, revision: u64) -> Result<u64>;

    /// Deletes a key. Fails unless it still has `revision`.
    async fn delete(&self, key: &str, revision: u64) -> Result<()>;

    /// The IDs of the workers that have a key.
    async fn workers(&self) -> Result<BTreeSet<String>>;

    /// Like [`Self::get`], for JSON. A key that is being deleted holds null, and reads as `None`.
    async fn read<T: DeserializeOwned>(&self, key: &str) -> Result<(Option<T>, u64)> {
        let (bytes, revision) = self.get(key).await?;
        let value = bytes.map_or(Ok(None), |bytes| serde_json::from_slice(&bytes));
        Ok((
            value.with_context(|| format!("cannot read the key {key}"))?,
            revision,
        ))
    }

    /// Like [`Self::update`], for JSON.
    async fn write(&self, key: &str, value: &impl Serialize, revision: u64) -> Result<u64> {
        self.update(key, serde_json::to_vec(value)?, revision).await
    }

    async fn worker(&self, id: &str) -> Result<(Option<Worker>, u64)> {
        self.read(&worker_key(id)).await
    }

    async fn lease(&self, stream: &str) -> Result<(Option<Lease>, u64)> {
        self.read(&lease_key(stream)).await
    }

    /// Takes a stream's lease for the worker `id`, unless a living worker has it or is quicker. A
    /// stream that has never had one starts after the sequence number `covered`.
    async fn claim(&self, stream: &str, id: &str, covered: u64) -> Result<Option<(Lease, u64)>> {
        let (found, revision) = self.lease(stream).await?;
        let mut lease = found.unwrap_or(Lease {
            covered: Position {
                sequence: covered,
                time: None,
            },
            ..Lease::default()
        });
        if let Some(owner) = lease.owner.as_ref().filter(|owner| *owner != id)
            && self.worker(owner).await?.0.is_some()
        {
            return Ok(None);
        }
        lease.owner = Some(id.to_owned());
        let written = self.write(&lease_key(stream), &lease, revision).await;
        Ok(written.ok().map(|revision| (lease, revision)))
    }

    /// Gives up a lease that a failure has left with the worker `id`. Nobody else can while it lives.
    async fn free(&self, stream: &str, id: &str) -> Result<()> {
        let (lease, revision) = self.lease(stream).await?;
        if let Some(lease) = lease.filter(|lease| lease.owner.as_deref() == Some(id)) {
            self.write(
                &lease_key(stream),
                &Lease {
                    owner: None,
                    ..lease
                },
                revision,
            )
            .await?;
        }
        Ok(())
    }
}
