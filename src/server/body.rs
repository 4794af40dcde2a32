//! Receiving a body within the limits on its size, its pace, and the memory of all bodies.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use futures_util::StreamExt;
use tokio::time::{Instant, timeout_at};

use super::budget::{Budget, crowded};
use super::settings::Requests;
use crate::api::Problem;
use crate::base::{Error, Fault};

/// Bytes a second. A sender that falls further behind this than the idle timeout is cut off.
const SLOWEST_PACE: f64 = 16_384.0;

pub async fn receive(body: Body, settings: &Requests, budget: &Budget) -> Result<Bytes, Problem> {
    let too_large = || {
        let detail = format!("is larger than the limit of {} (`--max-body`)", settings.max_body);
        Error::TooLarge(Fault::new("", detail)).into()
    };
    if body.size_hint().lower() > settings.max_body.as_u64() {
        return Err(too_large());
    }
    let (mut chunks, mut content, mut share) =
        (body.into_data_stream(), Vec::new(), budget.empty_share());
    let start = Instant::now();
    loop {
        let due = start + Duration::from_secs_f64(content.len() as f64 / SLOWEST_PACE);
        let next = timeout_at(due.min(Instant::now()) + settings.idle_timeout, chunks.next()).await;
        let Some(chunk) = next.map_err(|_| Problem::too_slow())? else {
            return Ok(share.covering(content));
        };
        let chunk = chunk.map_err(|_| Error::Unreadable(Fault::new("", "did not arrive whole")))?;
        let size = (content.len() + chunk.len()) as u64;
        if size > settings.max_body.as_u64() {
            return Err(too_large());
        }
        if !share.grow_to(size) {
            return Err(crowded());
        }
        content.extend_from_slice(&chunk);
    }
}
