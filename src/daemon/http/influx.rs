//! The routes that InfluxDB's clients, Telegraf among them, write to.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use serde_json::json;

use super::{Api, Reply, Shared, body, parameter};
use crate::formats::DEFAULT_STREAM;

/// Clients choose their API by this. InfluxDB 1.8 is the one that has both `/write` and `/api/v2/write`.
const VERSION: &str = "1.8.0";
/// The routes that need no token, as in InfluxDB.
pub(super) const PROBES: [&str; 3] = ["/ping", "/health", "/ready"];
/// The routes that take the token as the parameter `p`, as InfluxDB 1 takes a password.
pub(super) const PASSWORD_PATHS: [&str; 2] = ["/write", "/query"];

pub(super) fn routes() -> Router<Arc<Api>> {
    // Clients start by creating or listing their database. No query has any result here.
    let query = |_: Bytes| async { Json(json!({ "results": [{ "statement_id": 0 }] })) };
    let add_version = |response: Response| async {
        (
            [
                ("x-influxdb-version", VERSION),
                ("x-influxdb-build", "shapewatch"),
            ],
            response,
        )
    };
    Router::new()
        .route("/write", post(write))
        .route("/api/v2/write", post(write))
        .route("/api/v3/write_lp", post(write))
        .route("/ping", get(ping))
        .route("/health", get(health))
        .route(
            "/ready",
            get(|| async { Json(json!({ "status": "ready" })) }),
        )
        .route("/query", get(query).post(query))
        .layer(middleware::map_response(add_version))
}

async fn ping(uri: Uri) -> Response {
    match parameter(&uri, "verbose").as_deref() {
        None | Some("" | "0" | "false") => StatusCode::NO_CONTENT.into_response(),
        Some(_) => Json(json!({ "version": VERSION })).into_response(),
    }
}

async fn health(State(api): Shared) -> impl IntoResponse {
    let (code, status, message) = match api.context.health.check() {
        Ok(()) => (StatusCode::OK, "pass", "ready for writes".to_owned()),
        Err(cause) => (StatusCode::SERVICE_UNAVAILABLE, "fail", cause.to_string()),
    };
    (
        code,
        Json(
            json!({ "name": "shapewatch", "status": status, "message": message, "checks": [], "version": VERSION }),
        ),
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
