//! The live page, whose files are part of the binary.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;

use super::{Api, Failure, Reply, Shared};

/// The page may load nothing from elsewhere, and may not be framed.
const POLICY: &str = "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'";
/// The path, content type and text of each file.
const FILES: [(&str, &str, &str); 4] = [
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    (
        "/page/style.css",
        "text/css; charset=utf-8",
        include_str!("style.css"),
    ),
    (
        "/page/main.js",
        "text/javascript; charset=utf-8",
        include_str!("main.js"),
    ),
    (
        "/page/plots.js",
        "text/javascript; charset=utf-8",
        include_str!("plots.js"),
    ),
];

pub(super) fn is_file(path: &str) -> bool {
    FILES.iter().any(|(file, ..)| *file == path)
}

pub(super) fn routes() -> Router<Arc<Api>> {
    FILES.into_iter().fold(
        Router::new()
            .route("/page/view/{name}", get(view))
            .route("/page/signal/{name}", get(signal)),
        |routes, (path, kind, text)| {
            let headers = [
                (header::CONTENT_TYPE, kind),
                (header::CONTENT_SECURITY_POLICY, POLICY),
                (header::CACHE_CONTROL, "no-cache"),
            ];
            routes.route(path, get((headers, text)))
        },
    )
}

/// All that the page shows of one stream. This is for the page alone, and may change with it.
async fn view(State(api): Shared, Path(stream): Path<String>) -> Reply {
    let report = api.context.statuses.latest(stream.clone()).await?;
    let (permit, history, missing) = (
        api.queries.permit().await,
        api.context.statuses.history(&stream),
        Failure::no_stream(&stream),
    );
    let query = api.engine.query(&stream).await?;
    let report = report.ok_or(missing)?;
    let view = api.queries.run(move || {
        let _permit = permit;
        let picture = query.map(|(query, _)| query.picture()).unwrap_or_default();
        json!({ "report": &*report, "history": history, "picture": picture, "channels": report.channels })
    });
    Ok(Json(view.await?).into_response())
}

async fn signal(State(api): Shared, Path(stream): Path<String>) -> Reply {
    let permit = api.queries.permit().await;
    let signal = api
        .engine
        .signal(&stream)
        .await?
        .ok_or_else(|| api.not_here(&stream))?;
    let write = move || (permit, Json(signal).into_response()).1;
    Ok(api.queries.run(write).await?)
}
