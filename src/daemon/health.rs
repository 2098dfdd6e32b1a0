//! Whether the daemon is ready, and if not, why.

use std::collections::BTreeMap;
use std::sync::Mutex;

use prometheus::IntGaugeVec;

use super::error::Unavailable;
use super::metrics::Metrics;
use super::sync::lock;

pub(super) struct Health {
    /// What keeps the daemon from being ready, by the part that it is wrong with.
    faults: Mutex<BTreeMap<&'static str, String>>,
    ready: IntGaugeVec,
}

impl Health {
    pub(super) fn new(metrics: &Metrics) -> Self {
        Self {
            faults: Mutex::default(),
            ready: metrics.ready.clone(),
        }
    }

    /// Notes what is wrong with a part of the daemon, or that nothing is any more.
    pub(super) fn set_fault(&self, part: &'static str, fault: Option<String>) {
        self.ready
            .with_label_values(&[part])
            .set(fault.is_none().into());
        let mut faults = lock(&self.faults);
        match (faults.remove(part), &fault) {
            (Some(_), None) => tracing::info!(part, "ready"),
            (before, Some(now)) if before.as_ref() != Some(now) => {
                tracing::warn!(part, "not ready: {now}")
            }
            _ => {}
        }
        faults.extend(fault.map(|fault| (part, fault)));
    }

    /// Marks a part as not ready yet, which is no cause for a warning.
    pub(super) fn set_connecting(&self, part: &'static str) {
        self.ready.with_label_values(&[part]).set(0);
        lock(&self.faults).insert(part, "connecting".to_owned());
    }

    pub(super) fn check(&self) -> Result<(), Unavailable> {
        let faults: Vec<String> = lock(&self.faults)
            .iter()
            .map(|(part, fault)| format!("{part}: {fault}"))
            .collect();
        if faults.is_empty() {
            Ok(())
        } else {
            Err(Unavailable(faults.join("; ")))
        }
    }
}
