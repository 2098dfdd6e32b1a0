//! Reads a request's lines within the limits on size, time and memory.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use futures_util::StreamExt;
use tokio::sync::OwnedSemaphorePermit;

use super::{Api, Failure, parameter};
use crate::formats::{Batch, Reason, check_name, time};

/// The time in which a body must arrive. The largest then needs a link of 5 Mbit/s.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// A body that has arrived whole.
pub(super) struct Body {
    bytes: Vec<u8>,
    is_gzip: bool,
    /// The nanoseconds in the unit of an Influx line's time, if the request says.
    precision: Option<i64>,
    _room: Vec<OwnedSemaphorePermit>,
}

impl Body {
    /// Parses the lines. Keep the permit until they are dealt with, which bounds the batches in memory.
    pub(super) async fn lines(
        self,
        api: &Arc<Api>,
        stream: String,
    ) -> Result<(Batch, OwnedSemaphorePermit), Failure> {
        check_name(&stream).map_err(|refusal| Failure(StatusCode::BAD_REQUEST, refusal.message))?;
        let (permit, shared) = (api.parsing.permit().await, api.clone());
        let parse = move || {
            let bytes = if self.is_gzip {
                unzip(&shared, &self.bytes)?
            } else {
                self.bytes
            };
            Ok((
                shared.context.parser.body(&stream, &bytes, self.precision),
                permit,
            ))
        };
        api.parsing.run(parse).await?
    }
}

pub(super) async fn receive(api: &Api, request: Request) -> Result<Body, Failure> {
    let is_gzip = match request
        .headers()
        .get(header::CONTENT_ENCODING)
        .map(|coding| coding.as_bytes())
    {
        None | Some(b"identity") => false,
        Some(b"gzip") => true,
        Some(_) => {
            return Err(Failure(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "the only content encoding is gzip".to_owned(),
            ));
        }
    };
    let unit = parameter(request.uri(), "precision").unwrap_or_default();
    let precision =
        time::precision(&unit).map_err(|fault| Failure(StatusCode::BAD_REQUEST, fault))?;
    let slow = |_| {
        Failure(
            StatusCode::REQUEST_TIMEOUT,
            format!("the body took more than {BODY_TIMEOUT:?}"),
        )
    };
    let (bytes, _room) = tokio::time::timeout(BODY_TIMEOUT, collect(api, request))
        .await
        .map_err(slow)??;
    Ok(Body {
        bytes,
        is_gzip,
        precision,
        _room,
    })
}

fn too_large(api: &Api) -> Failure {
    let cause = format!(
        "the body is larger than {} bytes",
        api.context.config.limits.body_bytes
    );
    api.context
        .refusals
        .request(&Reason::BodyTooLarge.because(&cause), "http");
    Failure(StatusCode::PAYLOAD_TOO_LARGE, cause)
}

/// The first 64 KB are free, so that large uploads cannot crowd out ordinary ones.
async fn collect(
    api: &Api,
    request: Request,
) -> Result<(Vec<u8>, Vec<OwnedSemaphorePermit>), Failure> {
    const UNIT: usize = 64 << 10;
    let (limit, body) = (api.context.config.limits.body_bytes, request.into_body());
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large(api));
    }
    let (mut chunks, mut bytes, mut room) = (body.into_data_stream(), Vec::new(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        bytes.extend_from_slice(
            &chunk.map_err(|_| {
                Failure(StatusCode::BAD_REQUEST, "the body was cut short".to_owned())
            })?,
        );
        if bytes.len() > limit {
            return Err(too_large(api));
        }
        while room.len() < bytes.len() / UNIT {
            let busy = |_| {
                Failure(
                    StatusCode::SERVICE_UNAVAILABLE,
                    "too many large bodies are arriving at once; try again".to_owned(),
                )
            };
            room.push(
                api.body_budget
                    .clone()
                    .try_acquire_many_owned(UNIT as u32)
                    .map_err(busy)?,
            );
        }
    }
    Ok((bytes, room))
}

fn unzip(api: &Api, zipped: &[u8]) -> Result<Vec<u8>, Failure> {
    let (limit, mut bytes) = (api.context.config.limits.body_bytes, Vec::new());
    match flate2::read::MultiGzDecoder::new(zipped)
        .take(limit as u64 + 1)
        .read_to_end(&mut bytes)
    {
        Ok(length) if length > limit => Err(too_large(api)),
        Ok(_) => Ok(bytes),
        Err(error) => {
            api.context
                .refusals
                .request(&Reason::Malformed.because("the body is not gzip"), "http");
            Err(Failure(
                StatusCode::BAD_REQUEST,
                format!("the body is not gzip: {error}"),
            ))
        }
    }
}
