//! The HTTP routes.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::StreamExt;
use serde_json::json;

use super::hub::{Hub, Receipt, Stopped};
use crate::formats::{Decoder, check_name, excerpt};

/// How long a request waits for the first report of a stream that has just been created.
const FIRST_REPORT: Duration = Duration::from_secs(2);

type Shared = State<Arc<Hub>>;
type Reply = Result<Response, Failure>;

/// An error, sent as `{"error": message}`.
struct Failure(StatusCode, String);

impl Failure {
    fn no_stream(stream: &str) -> Self {
        Self(
            StatusCode::NOT_FOUND,
            format!("there is no stream {}", excerpt(stream)),
        )
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

impl From<Stopped> for Failure {
    fn from(stopped: Stopped) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, stopped.to_string())
    }
}

pub(super) fn routes(hub: Arc<Hub>) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(ready))
        .route("/api/v1/streams", get(list))
        .route("/api/v1/streams/{name}", get(latest).delete(delete))
        .route("/api/v1/streams/{name}/events", get(events))
        .route("/api/v1/streams/{name}/points", post(points))
        .fallback(|| async {
            Failure(
                StatusCode::NOT_FOUND,
                "no such route; try /api/v1/streams or /metrics".to_owned(),
            )
        })
        .with_state(hub)
}

async fn metrics(State(hub): Shared) -> Reply {
    let text = hub.metrics.render(&hub.board.statuses());
    let text =
        text.map_err(|error| Failure(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok((
        [(
            header::CONTENT_TYPE,
            "text/plain; version=0.0.4; charset=utf-8",
        )],
        text,
    )
        .into_response())
}

async fn ready(State(hub): Shared) -> Reply {
    if hub.stop.is_cancelled() {
        Err(Stopped.into())
    } else {
        Ok("ready\n".into_response())
    }
}

async fn list(State(hub): Shared) -> Response {
    let summaries = hub.board.statuses().into_iter().map(|(stream, status)| {
        let report = status.report.as_deref();
        json!({
            "stream": stream,
            "points": status.points,
            "state": report.map_or(crate::State::Warming, |report| report.state),
            "q": report.map(|report| report.analysis.q),
            "features": report.map(|report| report.analysis.features),
        })
    });
    Json(json!({ "streams": summaries.collect::<Vec<_>>() })).into_response()
}

async fn latest(State(hub): Shared, Path(stream): Path<String>) -> Reply {
    hub.board
        .status(&stream)
        .ok_or_else(|| Failure::no_stream(&stream))?;
    match tokio::time::timeout(FIRST_REPORT, pin!(hub.board.follow(stream)).next()).await {
        Ok(Some(report)) => Ok(Json(&*report).into_response()),
        _ => Err(Failure(
            StatusCode::SERVICE_UNAVAILABLE,
            "the first report is still being computed".to_owned(),
        )),
    }
}

async fn events(State(hub): Shared, Path(stream): Path<String>) -> Response {
    let reports = hub
        .board
        .follow(stream)
        .take_until(hub.stop.clone().cancelled_owned());
    Sse::new(reports.map(|report| Event::default().json_data(&*report)))
        .keep_alive(KeepAlive::default())
        .into_response()
}

async fn delete(State(hub): Shared, Path(stream): Path<String>) -> Reply {
    let missing = Failure::no_stream(&stream);
    let existed = hub.ask(move |router| router.delete(&stream)).await?;
    if existed {
        Ok(StatusCode::NO_CONTENT.into_response())
    } else {
        Err(missing)
    }
}

async fn points(State(hub): Shared, Path(stream): Path<String>, body: Body) -> Reply {
    check_name(&stream).map_err(|refusal| Failure(StatusCode::BAD_REQUEST, refusal.message))?;
    let limit = hub.config.limits.body_bytes;
    let too_large = |_| {
        Failure(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the body was cut short, or is larger than {limit} bytes"),
        )
    };
    let bytes = axum::body::to_bytes(body, limit).await.map_err(too_large)?;
    let batch = tokio::task::spawn_blocking(move || Decoder::whole(&stream, &bytes))
        .await
        .map_err(|_| Stopped)?;
    let Receipt { accepted, refused } = hub.deliver(batch, "http").await?;
    // A client that saw an error would send the accepted lines again.
    let status = if accepted == 0 && refused.total() > 0 {
        StatusCode::BAD_REQUEST
    } else {
        StatusCode::OK
    };
    Ok((status, Json(json!({ "accepted": accepted, "refused": refused.total(), "errors": refused.described }))).into_response())
}
