//! Publishes every report on a NATS subject. The next report makes up for one that is lost, so none is retried.

use std::pin::pin;

use async_nats::Client;
use futures_util::StreamExt;

use crate::daemon::{context::Context, names};

pub(in crate::daemon) async fn publish_reports(context: &Context, client: &Client) {
    let missed = context.metrics.unpublished("nats");
    let (mut reports, mut has_warned) = (
        pin!(context.statuses.subscribe(Some(missed.clone()))),
        false,
    );
    while let Some(report) = reports.next().await {
        let subject = format!("shapewatch.reports.{}", names::in_subject(&report.stream));
        let json = serde_json::to_vec(&*report).unwrap_or_default();
        if context.statuses.holds_lease()
            && let Err(error) = client.publish(subject, json.into()).await
        {
            missed.inc();
            if !std::mem::replace(&mut has_warned, true) {
                tracing::warn!(
                    stream = report.stream,
                    "cannot publish a report; others are only counted: {error}"
                );
            }
        }
    }
}
