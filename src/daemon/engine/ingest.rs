//! Files the samples of a batch under their streams, creating those that are new.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::Instant;

use super::entry::footprint;
use super::{Engine, Receipt};
use crate::daemon::error::Unavailable;
use crate::daemon::storage::{Record, StreamSnapshot};
use crate::formats::{Batch, Channels, Refusal, Run};

impl Engine {
    /// A batch that `is_acknowledged` is stored or not taken at all. Any other is still watched
    /// when it cannot be stored.
    pub(super) fn ingest(
        &mut self,
        mut batch: Batch,
        source: &str,
        is_acknowledged: bool,
        now: Instant,
    ) -> Result<Receipt, Unavailable> {
        let mut receipt = Receipt {
            accepted: 0,
            refused: std::mem::take(&mut batch.refused),
        };
        // Runs are joined by stream, or the log would repeat the stream's name for each run.
        let (mut created, mut admitted) = (Vec::new(), BTreeMap::<&str, Cow<'_, [f64]>>::new());
        for run in batch.runs() {
            match self.admit(&run, &mut created, now) {
                Ok(values) => {
                    receipt.accepted += run.lines.end - run.lines.start;
                    admitted
                        .entry(run.stream)
                        .and_modify(|earlier| earlier.to_mut().extend_from_slice(&values))
                        .or_insert(values);
                }
                Err(cause) => receipt.refused.refuse(run.lines, &cause),
            }
        }
        let streams = created
            .iter()
            .map(|snapshot| Record::Stream(Cow::Borrowed(snapshot)));
        let samples = admitted.iter().map(|(stream, values)| Record::Samples {
            stream: Cow::from(*stream),
            values: Cow::from(&values[..]),
        });
        if let Err(cause) = self.record(streams.chain(samples))
            && is_acknowledged
        {
            for snapshot in &created {
                self.release(&snapshot.name);
            }
            return Err(cause);
        }
        for (stream, values) in admitted {
            let entry = self.streams.get_mut(stream).expect("admitted above");
            entry.extend(&values, &mut self.admission, now);
            entry.enqueue(&mut self.scheduler, now);
        }
        receipt
            .refused
            .described
            .sort_by_key(|refusal| refusal.line);
        self.context.refusals.lines(&receipt.refused, source);
        Ok(receipt)
    }

    /// Gives the run's values for its stream, which is created if need be.
    fn admit<'a>(
        &mut self,
        run: &Run<'a>,
        created: &mut Vec<StreamSnapshot>,
        now: Instant,
    ) -> Result<Cow<'a, [f64]>, Refusal> {
        if let Some(entry) = self.streams.get(run.stream) {
            return entry.channels.pick(run);
        }
        self.admission.check_count(run.stream)?;
        let settings = self.context.config.settings(run.stream);
        let channels = Channels::of(run, &settings.channels);
        let values = channels.pick(run)?;
        self.admission
            .check_memory(run.stream, footprint(&settings, channels.count))?;
        tracing::info!(stream = run.stream, channels = channels.count, "new stream");
        let snapshot = StreamSnapshot::new(run.stream, &channels, &settings);
        self.adopt(snapshot.clone(), now);
        created.push(snapshot);
        Ok(values)
    }
}
