//! Sends reports and alerts to brokers. Each publisher subscribes to the status registry.

pub(super) mod mqtt;
pub(super) mod nats;
