//! Publishes every report on a NATS subject.

use std::pin::pin;

use async_nats::Client;
use futures_util::StreamExt;

use crate::daemon::context::Context;

const REPORTS: &str = "shapewatch.reports.";

pub(in crate::daemon) async fn publish_reports(context: &Context, client: &Client) {
    let mut reports = pin!(context.statuses.subscribe());
    while let Some(report) = reports.next().await {
        let json = serde_json::to_vec(&*report).unwrap_or_default();
        if context.statuses.holds_lease()
            && let Err(error) = client
                .publish(format!("{REPORTS}{}", report.stream), json.into())
                .await
        {
            tracing::warn!(stream = report.stream, "cannot publish a report: {error}");
        }
    }
}
