//! The routes that InfluxDB's clients, Telegraf among them, write to.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::json;

use super::{Api, Reply, Shared, body};
use crate::formats::DEFAULT_STREAM;

pub(super) fn routes() -> Router<Arc<Api>> {
    Router::new()
        .route("/write", post(write))
        .route("/api/v2/write", post(write))
        .route("/ping", get(|| async { StatusCode::NO_CONTENT }))
        // Telegraf starts by creating its database.
        .route(
            "/query",
            post(|_: Bytes| async { Json(json!({ "results": [{ "statement_id": 0 }] })) }),
        )
}

async fn write(State(api): Shared, request: Request) -> Reply {
    let (batch, _permit) = body::receive(&api, request)
        .await?
        .lines(&api, DEFAULT_STREAM.to_owned())
        .await?;
    let refused = api.sink.deliver(batch, "influx".into()).await?.refused;
    let Some(first) = refused.described.first() else {
        return Ok(StatusCode::NO_CONTENT.into_response());
    };
    // These first words tell the clients not to send the batch again.
    let message = format!(
        "partial write: {} lines refused; line {}: {}",
        refused.total(),
        first.line,
        first.message
    );
    let reply = json!({ "code": "invalid", "error": message, "message": message, "errors": refused.described });
    Ok((StatusCode::BAD_REQUEST, Json(reply)).into_response())
}
