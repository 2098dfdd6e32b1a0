//! The `[remote_write]` table: which of the series that Prometheus sends are watched.

use std::time::Duration;

use serde::Deserialize;
use wildmatch::WildMatch;

use crate::overrides::duration::Span;

/// Prometheus's own default scrape interval.
pub(super) const DEFAULT_STEP: Duration = Duration::from_secs(60);

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RemoteWrite {
    /// Patterns for the names of metrics.
    pub(crate) include: Vec<String>,
    exclude: Vec<String>,
    pub(crate) step: Span,
}

impl Default for RemoteWrite {
    fn default() -> Self {
        Self {
            include: vec!["*".to_owned()],
            exclude: Vec::new(),
            step: Span(DEFAULT_STEP),
        }
    }
}

impl RemoteWrite {
    /// Tells whether a metric is watched.
    pub(crate) fn filter(&self) -> impl Fn(&str) -> bool + use<> {
        let [include, exclude]: [Vec<WildMatch>; 2] = [&self.include, &self.exclude]
            .map(|patterns| patterns.iter().map(|text| WildMatch::new(text)).collect());
        move |name| {
            include.iter().any(|pattern| pattern.matches(name))
                && !exclude.iter().any(|pattern| pattern.matches(name))
        }
    }
}
