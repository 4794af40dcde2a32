//! Receiving a body within the limits on its size, its pace, and the memory of all bodies.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use futures_util::{Stream, TryStreamExt, stream};
use hyper::body::{Frame, SizeHint};
use tokio::time::{Instant, timeout_at};

use super::budget::{Budget, crowded};
use super::settings::Requests;
use crate::api::Problem;
use crate::base::{Error, Fault};

/// The slowest upload, in bytes a second. A sender that lags this pace by more than the idle timeout is cut off.
const SLOWEST_PACE: f64 = 16_384.0;

fn too_large(settings: &Requests) -> Problem {
    let detail = format!("is larger than the limit of {} (`--max-body`)", settings.max_body);
    Error::TooLarge(Fault::new("", detail)).into()
}

pub async fn receive(body: Body, settings: &Requests, budget: &Budget) -> Result<Bytes, Problem> {
    if body.size_hint().lower() > settings.max_body.as_u64() {
        return Err(too_large(settings));
    }
    let start = (body.into_data_stream(), Instant::now());
    let chunks = stream::try_unfold(start, async |(mut chunks, due)| {
        let next = timeout_at(due.min(Instant::now()) + settings.idle_timeout, chunks.try_next());
        let chunk = next.await.map_err(|_| Problem::too_slow())?;
        let chunk = chunk.map_err(|_| Error::Unreadable(Fault::new("", "did not arrive whole")))?;
        Ok(chunk.map(|chunk| {
            let due = due + Duration::from_secs_f64(chunk.len() as f64 / SLOWEST_PACE);
            (chunk, (chunks, due))
        }))
    });
    gather(chunks, settings, budget).await
}

/// Joins the chunks of a body, within the limit on its size and the memory of all bodies.
pub async fn gather(
    chunks: impl Stream<Item = Result<Bytes, Problem>>,
    settings: &Requests,
    budget: &Budget,
) -> Result<Bytes, Problem> {
    let mut chunks = pin!(chunks);
    let mut content = Vec::new();
    let mut share = budget.empty_share();
    while let Some(chunk) = chunks.try_next().await? {
        let size = (content.len() + chunk.len()) as u64;
        if size > settings.max_body.as_u64() {
            return Err(too_large(settings));
        }
        if !share.grow_to(size) {
            return Err(crowded());
        }
        content.extend_from_slice(&chunk);
    }
    Ok(share.covering(content))
}

/// A body that tells whether it has been read to its end.
pub struct Watched {
    body: Body,
    is_read: Arc<AtomicBool>,
}

impl Watched {
    pub fn new(body: Body) -> (Self, Arc<AtomicBool>) {
        let is_read = Arc::new(AtomicBool::new(body.is_end_stream()));
        (Self { body, is_read: is_read.clone() }, is_read)
    }
}

impl HttpBody for Watched {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        self.is_read.store(frame.is_none(), Relaxed);
        Poll::Ready(frame)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
