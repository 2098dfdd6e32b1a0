//! Prometheus's series: their names, the answers to queries, and remote write.

pub(crate) mod series;
