//! The live page, whose files are part of the binary.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;

use super::{Failure, Reply, Shared};
use crate::daemon::Hub;

const POLICY: &str = "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'";
const FILES: [(&str, &str, &str); 4] = [
    (
        "/",
        "text/html; charset=utf-8",
        include_str!("../page/index.html"),
    ),
    (
        "/page/style.css",
        "text/css; charset=utf-8",
        include_str!("../page/style.css"),
    ),
    (
        "/page/main.js",
        "text/javascript; charset=utf-8",
        include_str!("../page/main.js"),
    ),
    (
        "/page/plots.js",
        "text/javascript; charset=utf-8",
        include_str!("../page/plots.js"),
    ),
];

pub(super) fn is_file(path: &str) -> bool {
    FILES.iter().any(|(file, ..)| *file == path)
}

pub(super) fn routes() -> Router<Arc<Hub>> {
    FILES.into_iter().fold(
        Router::new().route("/page/view/{name}", get(view)),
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
async fn view(State(hub): Shared, Path(stream): Path<String>) -> Reply {
    let report = hub.statuses.latest(stream.clone()).await?;
    let (permit, history, missing) = (
        hub.queries.permit().await,
        hub.statuses.history(&stream),
        Failure::no_stream(&stream),
    );
    let query = hub
        .ask(move |router| {
            router
                .slot(&stream)
                .filter(|slot| slot.window.seq() > 0)
                .map(|slot| slot.query())
        })
        .await?;
    let (report, query) = report.zip(query).ok_or(missing)?;
    let view = hub.queries.run(move || {
        let _permit = permit;
        json!({ "report": &*report, "history": history, "picture": query.picture(), "channels": query.channel_names() })
    });
    Ok(Json(view.await?).into_response())
}
