//! Bounds the calls that are open over HTTP/2, and the memory that their gRPC messages take.
//!
//! Whatever is beyond a bound is refused at once. Waiting would hang a client without a word.

use std::sync::{Arc, OnceLock};

use axum::Extension;
use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::http::{StatusCode, Version};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;

use super::{Api, Failure, Shared, grpc};
use crate::formats::Reason;

/// The most calls on one connection. HTTP/2 itself is told of more, so that clients ask and get an answer.
pub(super) const MAX_CALLS_EACH: usize = 1000;
pub(super) const MAX_CALLS: usize = 4096;
/// Empty points are two bytes each and many times that in memory, so this is less than a body.
const MAX_MESSAGE_BYTES: usize = 1 << 20;
/// Every other request holds only a name.
const MAX_QUESTION_BYTES: usize = 1 << 10;
/// A message up to this size is always taken, so that large ones cannot crowd out ordinary ones.
const FREE_BYTES: usize = 32 << 10;
/// What all calls share beyond that.
pub(super) const SHARED_BYTES: usize = 128 << 20;

/// The calls that one connection may still open.
#[derive(Clone)]
pub(super) struct ConnectionCalls(pub(super) Arc<Semaphore>);

pub(super) async fn limit(
    State(api): Shared,
    Extension(ConnectionCalls(own)): Extension<ConnectionCalls>,
    mut request: Request,
    next: Next,
) -> Response {
    let is_grpc = grpc::is_path(request.uri().path());
    let refusal = Arc::new(OnceLock::new());
    if is_grpc {
        let limit = if request.uri().path() == grpc::WRITE_PATH {
            MAX_MESSAGE_BYTES
        } else {
            MAX_QUESTION_BYTES
        };
        let mut meter = Meter {
            api: api.clone(),
            limit,
            prefix: Vec::new(),
            remaining: 0,
            held: None,
            refusal: refusal.clone(),
        };
        let measure = move |chunk: Result<Bytes, axum::Error>| {
            stream::iter(meter.pass(chunk).into_iter().flatten())
        };
        request = request.map(|body| Body::from_stream(body.into_data_stream().flat_map(measure)));
    }
    if request.version() != Version::HTTP_2 {
        return next.run(request).await;
    }
    // A busy daemon is still alive, so health has only the bound of its connection.
    let shared = u32::from(request.uri().path() != "/grpc.health.v1.Health/Check");
    let (Ok(own), Ok(shared)) = (
        own.try_acquire_owned(),
        api.calls.clone().try_acquire_many_owned(shared),
    ) else {
        let cause = format!(
            "too many calls are open: the limit is {MAX_CALLS_EACH} on a connection, and {MAX_CALLS} in all"
        );
        return match is_grpc {
            true => Status::resource_exhausted(cause).into_http(),
            false => Failure(StatusCode::SERVICE_UNAVAILABLE, cause).into_response(),
        };
    };
    next.run(request).await.map(|body| {
        Body::new(body.map_frame(move |mut frame| {
            let _held_to_the_end = (&own, &shared);
            // The reflection service drops an error in its requests, and would end with OK.
            if let Some((trailers, status)) = frame.trailers_mut().zip(refusal.get()) {
                let _ = status.add_header(trailers);
            }
            frame
        }))
    })
}

/// Follows the length that each message of a call starts with.
struct Meter {
    api: Arc<Api>,
    limit: usize,
    /// What has come of the next message's flag and length, which are five bytes.
    prefix: Vec<u8>,
    /// The bytes that the present message still lacks.
    remaining: usize,
    /// The decoder keeps the buffer for its largest message until the call ends, so this does too.
    held: Option<OwnedSemaphorePermit>,
    refusal: Arc<OnceLock<Status>>,
}

impl Meter {
    /// Gives the bytes that may pass, and then any refusal.
    fn pass(
        &mut self,
        chunk: Result<Bytes, axum::Error>,
    ) -> [Option<Result<Bytes, axum::Error>>; 2] {
        let (Ok(bytes), mut at) = (&chunk, 0) else {
            return [Some(chunk), None];
        };
        loop {
            let skipped = self.remaining.min(bytes.len() - at);
            (at, self.remaining) = (at + skipped, self.remaining - skipped);
            let Some(byte) = bytes.get(at) else {
                return [Some(chunk), None];
            };
            self.prefix.push(*byte);
            if let [_, a, b, c, d] = self.prefix[..] {
                self.prefix.clear();
                self.remaining = u32::from_be_bytes([a, b, c, d]) as usize;
                if let Err(cause) = self.make_room() {
                    let status = self
                        .refusal
                        .get_or_init(|| Status::resource_exhausted(cause));
                    return [
                        Some(Ok(bytes.slice(..at))),
                        Some(Err(axum::Error::new(status.clone()))),
                    ];
                }
            }
            at += 1;
        }
    }

    fn make_room(&mut self) -> Result<(), String> {
        if self.remaining > self.limit {
            let cause = format!(
                "a message of {} bytes is larger than {}",
                self.remaining, self.limit
            );
            self.api
                .context
                .refusals
                .request(&Reason::BodyTooLarge.because(&cause), "grpc");
            return Err(cause);
        }
        let held = self
            .held
            .as_ref()
            .map_or(0, OwnedSemaphorePermit::num_permits);
        let more = self.remaining.saturating_sub(FREE_BYTES + held) as u32;
        let Ok(mut room) = self.api.message_budget.clone().try_acquire_many_owned(more) else {
            return Err(format!(
                "too many calls hold large messages; send at most {FREE_BYTES} bytes in one, or try again"
            ));
        };
        if let Some(held) = self.held.take() {
            room.merge(held);
        }
        self.held = Some(room);
        Ok(())
    }
}
