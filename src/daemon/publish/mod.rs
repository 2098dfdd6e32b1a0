//! Sends reports and alerts to brokers and receivers. Each publisher subscribes to the status registry.

pub(super) mod mqtt;
pub(super) mod nats;
pub(super) mod notify;
