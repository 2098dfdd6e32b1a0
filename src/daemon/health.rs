//! Whether the daemon is ready, and if not, why.

use std::collections::BTreeMap;
use std::sync::Mutex;

use prometheus::IntGaugeVec;

use super::error::Unavailable;
use super::metrics::Metrics;
use super::sync::lock;

/// One condition of being ready. A part is ready once all of its checks pass.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Check {
    /// The name in `/readyz` and in the metric `ready`.
    part: &'static str,
    name: &'static str,
}

impl Check {
    pub(super) const fn new(part: &'static str, name: &'static str) -> Self {
        Self { part, name }
    }
}

pub(super) struct Health {
    /// What keeps the daemon from being ready.
    faults: Mutex<BTreeMap<Check, String>>,
    ready: IntGaugeVec,
}

impl Health {
    pub(super) fn new(metrics: &Metrics) -> Self {
        Self {
            faults: Mutex::default(),
            ready: metrics.ready.clone(),
        }
    }

    /// Notes why a check fails, or that it passes.
    pub(super) fn set_fault(&self, check: Check, fault: Option<String>) {
        let (before, is_ready) = self.replace(check, fault.clone());
        match fault {
            None if is_ready && before.is_some() => tracing::info!(part = check.part, "ready"),
            Some(now) if before.as_ref() != Some(&now) => {
                tracing::warn!(part = check.part, "not ready: {now}")
            }
            _ => {}
        }
    }

    /// Marks a check as not passed yet, which is no cause for a warning.
    pub(super) fn set_connecting(&self, check: Check) {
        self.replace(check, Some("connecting".to_owned()));
    }

    /// Gives the check's last fault, and whether its part is ready now.
    fn replace(&self, check: Check, fault: Option<String>) -> (Option<String>, bool) {
        let mut faults = lock(&self.faults);
        let before = faults.remove(&check);
        faults.extend(fault.map(|fault| (check, fault)));
        let is_ready = faults.keys().all(|other| other.part != check.part);
        self.ready
            .with_label_values(&[check.part])
            .set(is_ready.into());
        (before, is_ready)
    }

    pub(super) fn check(&self) -> Result<(), Unavailable> {
        let mut faults: Vec<String> = lock(&self.faults)
            .iter()
            .map(|(check, fault)| format!("{}: {fault}", check.part))
            .collect();
        faults.dedup();
        if faults.is_empty() {
            Ok(())
        } else {
            Err(Unavailable(faults.join("; ")))
        }
    }
}
