//! HTTP and gRPC, on one port.

mod api;
mod body;
mod guard;
mod influx;
mod page;

use std::pin::pin;
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json, Router, middleware};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::service::TowerToHyperService;
use serde_json::json;

use super::net::Connection;
use super::{error::Unavailable, hub::Hub};
use crate::formats::excerpt;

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

impl From<Unavailable> for Failure {
    fn from(cause: Unavailable) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, cause.to_string())
    }
}

pub(super) async fn routes(hub: Arc<Hub>) -> anyhow::Result<Router> {
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(ready))
        .merge(api::routes())
        .merge(influx::routes())
        .merge(page::routes())
        // For the routes that discard their body. Those that read lines have their own limits.
        .layer(DefaultBodyLimit::max(64 << 10))
        .with_state(hub.clone())
        .merge(super::grpc::routes(hub.clone()).await?)
        .fallback(|| async {
            Failure(
                StatusCode::NOT_FOUND,
                "no such route; try /api/v1/streams or /metrics".to_owned(),
            )
        });
    Ok(routes.layer(middleware::from_fn_with_state(hub, guard::check)))
}

pub(super) async fn serve(hub: Arc<Hub>, routes: Router, connection: Connection) {
    let mut builder = Builder::new(TokioExecutor::new());
    // Idle connections are the limiter's business.
    builder.http1().max_buf_size(64 << 10);
    builder
        .http2()
        .timer(TokioTimer::new())
        .max_concurrent_streams(32)
        .keep_alive_interval(hub.config.limits.idle.0 / 2);
    let service = TowerToHyperService::new(tower_layer::Layer::layer(
        &Extension(connection.permit),
        routes,
    ));
    let mut serving = pin!(builder.serve_connection(TokioIo::new(connection.socket), service));
    if hub
        .stop
        .run_until_cancelled(serving.as_mut())
        .await
        .is_none()
    {
        serving.as_mut().graceful_shutdown();
        let _ = serving.await;
    }
}

async fn metrics(State(hub): Shared) -> Reply {
    let text = hub.metrics.render(&hub.statuses.all());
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
        return Err(Unavailable::stopping().into());
    }
    hub.health.check()?;
    Ok("ready\n".into_response())
}
