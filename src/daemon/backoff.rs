//! How long to wait before trying again.

use std::time::Duration;

/// The wait after so many failures in a row: from 0.1 s, doubling, to about 5 s. It is jittered, so
/// that workers which failed together do not retry together.
pub(super) fn back_off(failures: u32) -> Duration {
    Duration::from_millis(100 << failures.min(6)).mul_f64(rand::random_range(0.5..1.0))
}

/// Waits about a second, for a retry loop that does not count its failures.
pub(super) async fn pause() {
    tokio::time::sleep(back_off(4)).await;
}
