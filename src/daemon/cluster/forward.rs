//! What a worker's own listeners receive goes through JetStream too, to reach the owner in order.

use std::{collections::VecDeque, iter};

use async_nats::HeaderMap;
use async_nats::jetstream::Message;

use super::POINTS;
use super::ledger::PART_BYTES;
use crate::daemon::hub::{Hub, Receipt, Unavailable};
use crate::formats::{Batch, Run, SEPARATOR};

const HEADER: &str = "Shapewatch-Command";
/// Messages whose acknowledgement may be outstanding.
const IN_FLIGHT: usize = 64;

/// A message among a stream's samples that is no sample.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::daemon) enum Command {
    Relearn,
    Delete,
}

impl Command {
    fn name(self) -> &'static str {
        ["relearn", "delete"][self as usize]
    }

    pub(super) fn of(message: &Message) -> Option<Self> {
        let name = message.headers.as_ref()?.get(HEADER)?.as_str();
        [Self::Relearn, Self::Delete]
            .into_iter()
            .find(|command| command.name() == name)
    }

    /// Tells whether the stream exists.
    pub(in crate::daemon) async fn send(
        self,
        hub: &Hub,
        stream: &str,
    ) -> Result<bool, Unavailable> {
        let ledger = hub.link.ledger()?;
        if ledger.lease(stream).await?.0.is_none() {
            return Ok(false);
        }
        let mut headers = HeaderMap::new();
        headers.insert(HEADER, self.name());
        let sent = async {
            ledger
                .jetstream
                .publish_with_headers(subject(stream), headers, Vec::new().into())
                .await?
                .await
        };
        Ok(sent.await.map(|_| true).map_err(anyhow::Error::from)?)
    }
}

/// What a subject cannot hold becomes an underscore.
fn subject(stream: &str) -> String {
    let token = |token: &str| {
        if token.is_empty() {
            "_".to_owned()
        } else {
            token.replace(|c: char| c.is_whitespace() || "*>".contains(c), "_")
        }
    };
    POINTS.to_owned() + &stream.split('.').map(token).collect::<Vec<_>>().join(".")
}

/// Plain lines, or a JSON object for each sample with named fields.
fn payloads(run: &Run<'_>) -> Vec<String> {
    let samples = run.values.chunks_exact(run.channels);
    if !run.fields.is_empty() {
        let object = |sample: &[f64]| {
            run.fields
                .split(SEPARATOR)
                .zip(sample.iter().copied())
                .collect::<serde_json::Value>()
                .to_string()
        };
        return samples.map(object).collect();
    }
    let lines: Vec<String> = samples
        .map(|sample| sample.iter().map(|value| format!("{value:?} ")).collect())
        .collect();
    lines
        .chunks(PART_BYTES / (26 * run.channels))
        .map(|lines| lines.join("\n"))
        .collect()
}

/// Returns once JetStream has stored the samples. Their owner may still refuse them.
pub(in crate::daemon) async fn forward(
    hub: &Hub,
    batch: &mut Batch,
    source: &str,
) -> Result<Receipt, Unavailable> {
    let ledger = hub.link.ledger()?;
    let failed = |error| Unavailable(format!("NATS did not store the samples: {error}"));
    let mut messages = Vec::new();
    for run in batch.runs() {
        messages.extend(iter::repeat(subject(run.stream)).zip(payloads(&run)));
    }
    let mut unconfirmed = VecDeque::new();
    for (subject, payload) in messages {
        unconfirmed.push_back(
            ledger
                .jetstream
                .publish(subject, payload.into())
                .await
                .map_err(failed)?,
        );
        if let Some(oldest) = (unconfirmed.len() > IN_FLIGHT)
            .then(|| unconfirmed.pop_front())
            .flatten()
        {
            oldest.await.map_err(failed)?;
        }
    }
    for confirmation in unconfirmed {
        confirmation.await.map_err(failed)?;
    }
    hub.note_refusals(&batch.refused, source);
    Ok(Receipt {
        accepted: batch
            .runs()
            .map(|run| run.lines.end - run.lines.start)
            .sum(),
        refused: std::mem::take(&mut batch.refused),
    })
}
