//! Sends reports and alerts to brokers and receivers. Each publisher subscribes to the status registry.

#[cfg(feature = "mqtt")]
pub(super) mod mqtt;
#[cfg(feature = "nats")]
pub(super) mod nats;
pub(super) mod notify;
