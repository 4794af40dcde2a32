//! Gives each request an id, a log line and metrics. None of them includes the content of a body.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axum::body::Body;
use axum::extract::{MatchedPath, Request};
use axum::http::header::CONNECTION;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use axum::response::Response;
use futures_util::TryFutureExt;
use tower::service_fn;
use tracing::{Instrument, Span};
use uuid::Uuid;

use super::Service;
use super::body::Watched;
use super::layer::Inner;
use super::problems::Reason;

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

const LONGEST_ID: usize = 128;

/// By nginx's convention, the status of a request whose caller hung up.
const HUNG_UP: StatusCode = match StatusCode::from_u16(499) {
    Ok(status) => status,
    Err(_) => unreachable!(),
};

/// Logs a request when dropped, which happens even if the caller hangs up.
struct Visit {
    service: Arc<Service>,
    span: Span,
    method: Method,
    route: Option<MatchedPath>,
    start: Instant,
    status: StatusCode,
    reason: Option<Reason>,
}

impl Visit {
    fn finish(&mut self, response: &mut Response, is_body_read: bool) {
        self.status = response.status();
        self.reason = response.extensions_mut().remove();
        // hyper drops a connection that has an unread body, so the caller must be told not to use it
        // again. While the service stops, the caller's next connection should go to another replica.
        if !is_body_read || self.service.life.unready.is_cancelled() {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        // Use the matched route, since the caller's own path would give the metrics unlimited labels.
        let route = self.route.as_ref().map_or("other", MatchedPath::as_str);
        let status = self.status.as_u16();
        let seconds = self.start.elapsed().as_secs_f64();
        let method = self.method.as_str();
        let refusal = self.reason.as_ref().map(|reason| reason.0.as_str());
        self.service.metrics.count_request(route, self.status, seconds, refusal);
        if route.starts_with("/v1/") || refusal.is_some() {
            tracing::info!(parent: &self.span, method, route, status, seconds, refusal, "answered");
        } else {
            tracing::debug!(parent: &self.span, method, route, status, seconds, "answered");
        }
    }
}

/// The layer that gives a request and its answer an id. It keeps the caller's own if that is short text.
pub fn identify(mut inner: impl Inner) -> impl Inner {
    service_fn(move |mut request: Request| {
        let id = match request.headers().get(REQUEST_ID) {
            Some(id) if id.to_str().is_ok_and(|id| (1..=LONGEST_ID).contains(&id.len())) => {
                id.clone()
            }
            _ => new_id(),
        };
        request.headers_mut().insert(REQUEST_ID, id.clone());
        inner.call(request).map_ok(|mut response| {
            response.headers_mut().insert(REQUEST_ID, id);
            response
        })
    })
}

fn new_id() -> HeaderValue {
    let mut buffer = Uuid::encode_buffer();
    HeaderValue::from_str(Uuid::new_v4().hyphenated().encode_lower(&mut buffer))
        .expect("a UUID is ASCII")
}

pub fn id_of(headers: &HeaderMap) -> &str {
    headers.get(REQUEST_ID).and_then(|id| id.to_str().ok()).unwrap_or_default()
}

/// The layer that logs and counts a request.
pub fn observe(service: Arc<Service>, mut inner: impl Inner) -> impl Inner {
    service_fn(move |mut request: Request| {
        let span = tracing::error_span!("request", request_id = id_of(request.headers()));
        let mut visit = Visit {
            service: service.clone(),
            span: span.clone(),
            method: request.method().clone(),
            route: request.extensions().get().cloned(),
            start: Instant::now(),
            status: HUNG_UP,
            reason: None,
        };
        let (body, is_read) = Watched::new(std::mem::take(request.body_mut()));
        *request.body_mut() = Body::new(body);
        inner.call(request).instrument(span).map_ok(move |mut response| {
            visit.finish(&mut response, is_read.load(Relaxed));
            response
        })
    })
}
