//! What the workers keep in JetStream.
//!
//! The stream `SHAPEWATCH_POINTS` holds the samples. The key-value bucket `shapewatch` holds:
//!
//! | Key | Value |
//! |---|---|
//! | `worker.ID` | a [`Worker`](super::leases::Worker), written again and again. Its revision is the sign of life |
//! | `lease.STREAM` | a [`Lease`](super::leases::Lease), only ever written on condition of its revision |
//! | `data.STREAM.NAME.N` | part N of a checkpoint, in the format of a snapshot |
//!
//! A checkpoint counts only once the lease names it, so a worker that has lost the lease cannot
//! replace it.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context as _, Result};
use async_nats::jetstream::kv::{Operation, Store};
use async_nats::jetstream::stream::{self, DiscardPolicy};
use async_nats::jetstream::{self, Context};
use base64::prelude::*;
use futures_util::TryStreamExt;

use super::leases::{LeaseStore, encode};
use super::subjects::{self, ESCAPED, POINTS};
use crate::config::Nats;

const BUCKET: &str = "shapewatch";
/// The subject of a key is this, followed by the key.
const KEYS: &str = "$KV.shapewatch.";
/// The most bytes in one message, which is half of a server's usual limit.
pub(super) const PART_BYTES: usize = 512 << 10;

/// The first and last sequence numbers of the samples that are retained.
#[derive(Clone, Copy, Default)]
pub(super) struct SequenceRange {
    pub(super) first: u64,
    pub(super) last: u64,
}

pub(super) struct JetStreamStore {
    pub(super) jetstream: Context,
    pub(super) points: stream::Stream,
    bucket: Store,
    bucket_stream: stream::Stream,
}

/// The subjects under `prefix` that hold messages, without it.
async fn subjects(
    stream: &stream::Stream,
    prefix: &str,
) -> Result<(BTreeSet<String>, SequenceRange)> {
    let listing = stream.info_with_subjects(format!("{prefix}>")).await?;
    let retained = SequenceRange {
        first: listing.info.state.first_sequence,
        last: listing.info.state.last_sequence,
    };
    Ok((
        listing
            .map_ok(|(subject, _)| subject[prefix.len()..].to_owned())
            .try_collect()
            .await?,
        retained,
    ))
}

async fn ensure(jetstream: &Context, wanted: stream::Config) -> Result<stream::Stream> {
    let name = wanted.name.clone();
    let stream = jetstream
        .get_or_create_stream(wanted.clone())
        .await
        .with_context(|| format!("cannot create {name}"))?;
    let (mut found, limits) = (
        stream.cached_info().config.clone(),
        (wanted.max_age, wanted.max_bytes, wanted.num_replicas),
    );
    let missing = wanted
        .subjects
        .into_iter()
        .filter(|subject| !found.subjects.contains(subject));
    let missing: Vec<String> = missing.collect();
    if (found.max_age, found.max_bytes, found.num_replicas) != limits || !missing.is_empty() {
        found.subjects.extend(missing);
        (found.max_age, found.max_bytes, found.num_replicas) = limits;
        found.duplicate_window = wanted.duplicate_window;
        jetstream
            .update_stream(found)
            .await
            .with_context(|| format!("cannot change {name}"))?;
    }
    Ok(stream)
}

impl JetStreamStore {
    /// Creates what is missing, and applies the configured retention.
    pub(super) async fn open(client: async_nats::Client, config: &Nats) -> Result<Self> {
        let mut jetstream = jetstream::new(client);
        jetstream.set_timeout((config.lease.0 / 4).max(Duration::from_secs(1)));
        let common = stream::Config {
            num_replicas: config.replicas,
            max_bytes: -1,
            max_consumers: -1,
            ..stream::Config::default()
        };
        // Each stream needs a consumer. From 2.15 the server allows 1,000 unless the account or the
        // stream names a limit, and the stream's may not exceed the account's.
        // The client's own type for this answer does not fit server 2.9.
        let account: serde_json::Value = jetstream.request("INFO", &()).await?;
        let most = account["limits"]["max_consumers"]
            .as_i64()
            .with_context(|| format!("JetStream answered {account}"))?;
        let is_limited = most > 0 || account.get("tiers").is_some();
        let points = stream::Config {
            max_consumers: if is_limited { -1 } else { i32::MAX },
            name: "SHAPEWATCH_POINTS".to_owned(),
            subjects: vec![format!("{POINTS}>"), format!("{ESCAPED}>")],
            max_age: config.retention.0,
            max_bytes: config
                .retention_mb
                .map_or(-1, |megabytes| i64::from(megabytes) << 20),
            duplicate_window: config.retention.0.min(Duration::from_secs(120)),
            ..common.clone()
        };
        // A bucket is a stream like this. Server 2.9 refuses the client's own way of creating one.
        // Direct reads stay off, because a replica may answer them with an old revision.
        let bucket = stream::Config {
            name: format!("KV_{BUCKET}"),
            subjects: vec![format!("{KEYS}>")],
            max_messages_per_subject: 1,
            discard: DiscardPolicy::New,
            allow_rollup: true,
            ..common
        };
        let (points, bucket_stream) = (
            ensure(&jetstream, points).await?,
            ensure(&jetstream, bucket).await?,
        );
        Ok(Self {
            bucket: jetstream.get_key_value(BUCKET).await?,
            jetstream,
            points,
            bucket_stream,
        })
    }

    async fn purge(&self, keys: &str, before: u64) -> Result<()> {
        Ok(self
            .bucket_stream
            .purge()
            .filter(format!("{KEYS}{keys}"))
            .sequence(before)
            .await
            .map(drop)?)
    }

    /// Every stream that has samples or a lease.
    pub(super) async fn streams(&self) -> Result<(BTreeSet<String>, SequenceRange)> {
        let (found, retained) = subjects(&self.points, "").await?;
        let mut streams: BTreeSet<_> = found
            .iter()
            .filter_map(|subject| subjects::stream(subject))
            .collect();
        let leased = subjects(&self.bucket_stream, &format!("{KEYS}lease."))
            .await?
            .0;
        streams.extend(
            leased
                .iter()
                .filter_map(|key| String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(key).ok()?).ok()),
        );
        Ok((streams, retained))
    }

    pub(super) async fn owner(&self, stream: &str) -> Result<Option<serde_json::Value>> {
        let Some(lease) = self.lease(stream).await?.0 else {
            return Ok(None);
        };
        let worker = match lease.owner {
            Some(id) => self.worker(&id).await?.0,
            None => None,
        };
        Ok(Some(serde_json::to_value(worker)?))
    }

    /// Stores a checkpoint. Gives what the lease must hold, and the revision of its first part.
    pub(super) async fn save_checkpoint(
        &self,
        stream: &str,
        bytes: &[u8],
    ) -> Result<((String, usize), u64)> {
        let (name, mut first) = (format!("{:016x}", rand::random::<u64>()), u64::MAX);
        for (number, part) in bytes.chunks(PART_BYTES).enumerate() {
            first = first.min(
                self.bucket
                    .put(
                        format!("data.{}.{name}.{number}", encode(stream)),
                        part.to_vec().into(),
                    )
                    .await?,
            );
        }
        Ok(((name, bytes.len().div_ceil(PART_BYTES)), first))
    }

    /// A missing part is left out, and shows as damage.
    pub(super) async fn load_checkpoint(
        &self,
        stream: &str,
        (name, parts): &(String, usize),
    ) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for number in 0..*parts {
            bytes.extend(
                self.bucket
                    .get(format!("data.{}.{name}.{number}", encode(stream)))
                    .await?
                    .unwrap_or_default(),
            );
        }
        Ok(bytes)
    }

    pub(super) async fn drop_checkpoints(&self, stream: &str, before: u64) -> Result<()> {
        self.purge(&format!("data.{}.>", encode(stream)), before)
            .await
    }
}

impl LeaseStore for JetStreamStore {
    async fn get(&self, key: &str) -> Result<(Option<Vec<u8>>, u64)> {
        Ok(match self.bucket.entry(key).await? {
            Some(entry) => (
                (entry.operation == Operation::Put).then(|| entry.value.to_vec()),
                entry.revision,
            ),
            None => (None, 0),
        })
    }

    async fn update(&self, key: &str, value: Vec<u8>, revision: u64) -> Result<u64> {
        Ok(self.bucket.update(key, value.into(), revision).await?)
    }

    /// It leaves no marker behind, as the bucket's own way of deleting would.
    async fn delete(&self, key: &str, revision: u64) -> Result<()> {
        let marker = self.write(key, &(), revision).await?;
        self.purge(key, marker + 1).await
    }

    async fn workers(&self) -> Result<BTreeSet<String>> {
        Ok(subjects(&self.bucket_stream, &format!("{KEYS}worker."))
            .await?
            .0)
    }
}
