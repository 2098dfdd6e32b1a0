//! Work that one worker does for all, such as subscribing to an MQTT broker.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use super::Cluster;
use super::jetstream::JetStreamStore;
use super::leases::LeaseStore;
use super::session::Session;
use crate::daemon::sync::lock;

/// How often a worker looks whether a role has become free.
const PERIOD: Duration = Duration::from_millis(500);

/// The value of a key `role.HASH`.
#[derive(Clone, Serialize, Deserialize)]
struct Record {
    /// A worker's ID. The role is free if that worker's key is gone.
    holder: String,
    /// This is random, and stays the same from holder to holder.
    id: String,
    /// What each holder leaves for the next, and for those who wait.
    note: String,
}

pub(in crate::daemon) struct Role {
    store: Arc<JetStreamStore>,
    key: String,
    record: Record,
    revision: u64,
    /// This is cancelled when the role may pass to another worker.
    pub(in crate::daemon) lost: CancellationToken,
}

impl Role {
    pub(in crate::daemon) fn id(&self) -> &str {
        &self.record.id
    }

    pub(in crate::daemon) fn note(&self) -> &str {
        &self.record.note
    }

    pub(in crate::daemon) async fn leave_note(&mut self, note: String) -> Result<()> {
        self.record.note = note;
        match self
            .store
            .write(&self.key, &self.record, self.revision)
            .await
        {
            Ok(revision) => self.revision = revision,
            Err(error) => {
                // The write may have worked though its answer was lost.
                match self.store.read::<Record>(&self.key).await? {
                    (Some(found), revision) if found.holder == self.record.holder => {
                        self.revision = revision
                    }
                    _ => self.lost.cancel(),
                }
                return Err(error);
            }
        }
        Ok(())
    }
}

impl Cluster {
    /// Waits until this worker holds the role `name`. Meanwhile `observe` is shown the holder's notes.
    pub(in crate::daemon) async fn take_role(
        &self,
        name: &str,
        mut observe: impl FnMut(&str),
    ) -> Role {
        // A name may be long, and may hold any character.
        let key = format!(
            "role.{:08x}{:x}",
            crc32fast::hash(name.as_bytes()),
            name.len()
        );
        loop {
            let session = lock(&self.session)
                .clone()
                .filter(|_| self.context.statuses.holds_lease());
            if let Some(session) = session
                && let Ok(Some(role)) = claim(&session, &key, &mut observe).await
            {
                return role;
            }
            tokio::time::sleep(PERIOD).await;
        }
    }
}

async fn claim(
    session: &Session,
    key: &str,
    observe: &mut impl FnMut(&str),
) -> Result<Option<Role>> {
    let Session { store, id, .. } = session;
    let (found, revision) = store.read::<Record>(key).await?;
    if let Some(Record { holder, note, .. }) = &found {
        observe(note);
        if holder != id && store.worker(holder).await?.0.is_some() {
            return Ok(None);
        }
    }
    // Without a key of its own, this worker would lose the role to the next that looks.
    if store.worker(id).await?.0.is_none() {
        return Ok(None);
    }
    let (kept, note) = found.map(|record| (record.id, record.note)).unzip();
    let record = Record {
        holder: id.clone(),
        id: kept.unwrap_or_else(|| format!("shapewatch-{:08x}", rand::random::<u32>())),
        note: note.unwrap_or_default(),
    };
    Ok(Some(Role {
        revision: store.write(key, &record, revision).await?,
        store: store.clone(),
        key: key.to_owned(),
        record,
        lost: session.ended.child_token(),
    }))
}
