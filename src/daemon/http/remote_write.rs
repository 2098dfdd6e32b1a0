//! Prometheus's remote write, version 1.0.
//!
//! The status decides what a sender does: it sends again after a 5xx, and never after a 4xx.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::post;

use super::body::{self, Coding};
use super::{Api, Failure, Reply, Shared};
use crate::formats::prometheus::read_write_request;
use crate::stream::Origin;

pub(super) fn routes() -> Router<Arc<Api>> {
    Router::new().route("/api/v1/write", post(write))
}

/// The message of version 2.0 would read as an empty one of 1.0, and be lost without a word.
fn is_first_version(headers: &HeaderMap) -> bool {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let message = text(header::CONTENT_TYPE).and_then(|kind| kind.split_once("proto="));
    message.is_none_or(|(_, message)| message.contains("prometheus.WriteRequest"))
        && text(header::CONTENT_ENCODING).is_none_or(|coding| coding == "snappy")
}

async fn write(State(api): Shared, request: Request) -> Reply {
    if !is_first_version(request.headers()) {
        let cause =
            "only remote write 1.0 is taken: a prometheus.WriteRequest, compressed with snappy";
        return Err(Failure(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            cause.to_owned(),
        ));
    }
    let body = body::receive_as(&api, request, Coding::Snappy)
        .await
        .map_err(|Failure(status, cause)| {
            // A body that was slow is no bad one, and should come again.
            Failure(
                if status == StatusCode::REQUEST_TIMEOUT {
                    StatusCode::SERVICE_UNAVAILABLE
                } else {
                    status
                },
                cause,
            )
        })?;
    let parse = |api: &Api, bytes: &[u8]| {
        read_write_request(bytes, api.context.config.remote_write.filter()).ok_or_else(|| {
            body::malformed(api, "the body is no prometheus.WriteRequest".to_owned())
        })
    };
    let (mut batch, _permit) = body.parse(&api, parse).await?;
    batch.origin = Some(Origin {
        step: api.context.config.remote_write.step.0,
        is_polled: false,
    });
    let refused = api
        .sink
        .deliver(batch, "remote write".into())
        .await?
        .refused;
    match refused.described.first() {
        None => Ok(StatusCode::NO_CONTENT.into_response()),
        Some(first) => Err(Failure(
            StatusCode::BAD_REQUEST,
            format!(
                "{} samples were refused, and the others taken; series {}: {}",
                refused.total(),
                first.line,
                first.message
            ),
        )),
    }
}
