//! The HTTP routes.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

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
use super::slot::Slot;
use crate::formats::{Batch, Decoder, check_name, excerpt};
use crate::geometry::Cloud;
use crate::stream::outliers;

/// How long a request waits for the first report of a stream that has just been created.
const FIRST_REPORT: Duration = Duration::from_secs(2);
const MAX_SCORED: usize = 10_000;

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
        .route("/api/v1/streams/{name}/baseline", post(learn_again))
        .route("/api/v1/streams/{name}/score", post(score))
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
            "score": report.map(|report| report.score),
            "warmup": report.map_or(0.0, |report| report.warmup),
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

async fn learn_again(State(hub): Shared, Path(stream): Path<String>) -> Reply {
    with_slot(&hub, stream, |slot| slot.learn_again(Instant::now())).await?;
    Ok((
        StatusCode::ACCEPTED,
        Json(json!({ "state": crate::State::Warming })),
    )
        .into_response())
}

async fn with_slot<T: Send + 'static>(
    hub: &Hub,
    stream: String,
    errand: impl FnOnce(&mut Slot) -> T + Send + 'static,
) -> Result<T, Failure> {
    let missing = Failure::no_stream(&stream);
    hub.ask(move |router| router.slot(&stream).map(errand))
        .await?
        .ok_or(missing)
}

/// Answers for every line or for none, so that scores and lines stay in step.
async fn score(State(hub): Shared, Path(stream): Path<String>, body: Body) -> Reply {
    let batch = read_lines(&hub, stream.clone(), body).await?;
    let look = |slot: &mut Slot| {
        (
            slot.window.latest_view(),
            slot.frame.clone(),
            slot.settings.clone(),
        )
    };
    let (view, frame, settings) = with_slot(&hub, stream, look).await?;
    let bad_line = |line: u64, message: &str| {
        Failure(StatusCode::BAD_REQUEST, format!("line {line}: {message}"))
    };
    if let Some(refusal) = batch.refused.described.first() {
        return Err(bad_line(refusal.line, &refusal.message));
    }
    let (channels, mut values) = (view.samples.dim(), Vec::new());
    for run in batch.runs() {
        if run.channels != channels {
            return Err(bad_line(
                run.lines.start,
                &format!("the stream has {channels} channels, not {}", run.channels),
            ));
        }
        values.extend_from_slice(run.values);
    }
    if values.len() > MAX_SCORED * channels {
        return Err(Failure(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("at most {MAX_SCORED} points are scored at once"),
        ));
    }
    let (seq, samples) = (view.seq, Cloud::from_flat(channels, values));
    let scores = tokio::task::spawn_blocking(move || {
        outliers::score(&view, frame.as_deref(), &settings, &samples)
    });
    Ok(Json(json!({ "seq": seq, "points": scores.await.map_err(|_| Stopped)? })).into_response())
}

async fn read_lines(hub: &Hub, stream: String, body: Body) -> Result<Batch, Failure> {
    check_name(&stream).map_err(|refusal| Failure(StatusCode::BAD_REQUEST, refusal.message))?;
    let limit = hub.config.limits.body_bytes;
    let too_large = |_| {
        Failure(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the body was cut short, or is larger than {limit} bytes"),
        )
    };
    let bytes = axum::body::to_bytes(body, limit).await.map_err(too_large)?;
    Ok(
        tokio::task::spawn_blocking(move || Decoder::whole(&stream, &bytes))
            .await
            .map_err(|_| Stopped)?,
    )
}

async fn points(State(hub): Shared, Path(stream): Path<String>, body: Body) -> Reply {
    let batch = read_lines(&hub, stream, body).await?;
    let Receipt { accepted, refused } = hub.deliver(batch, "http").await?;
    // A client that saw an error would send the accepted lines again.
    let status = if accepted == 0 && refused.total() > 0 {
        StatusCode::BAD_REQUEST
    } else {
        StatusCode::OK
    };
    Ok((status, Json(json!({ "accepted": accepted, "refused": refused.total(), "errors": refused.described }))).into_response())
}
