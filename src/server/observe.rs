//! Gives each request an id, a log line and metrics. None of them includes the content of a body.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axum::body::Body;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::CONNECTION;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method};
use axum::middleware::Next;
use axum::response::Response;
use tracing::{Instrument, Span};
use uuid::Uuid;

use super::Service;
use super::body::Watched;
use super::problems::Reason;

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

const LONGEST_ID: usize = 128;

/// By nginx's convention, the status of a request whose caller hung up.
const HUNG_UP: u16 = 499;

/// Logs a request when dropped, which happens even if the caller hangs up.
struct Visit {
    service: Arc<Service>,
    span: Span,
    method: Method,
    route: Option<MatchedPath>,
    start: Instant,
    status: u16,
    reason: Option<Reason>,
}

impl Drop for Visit {
    fn drop(&mut self) {
        // Use the matched route, since the caller's own path would give the metrics unlimited labels.
        let route = self.route.as_ref().map_or("other", MatchedPath::as_str);
        let status = self.status;
        let seconds = self.start.elapsed().as_secs_f64();
        let method = self.method.as_str();
        let refusal = self.reason.as_ref().map(|reason| reason.0.as_str());
        self.service.metrics.count_request(route, status, seconds, refusal);
        if route.starts_with("/v1/") || refusal.is_some() {
            tracing::info!(parent: &self.span, method, route, status, seconds, refusal, "answered");
        } else {
            tracing::debug!(parent: &self.span, method, route, status, seconds, "answered");
        }
    }
}

/// Keeps the caller's id if it is short text, and otherwise gives the request a new one.
pub fn identify(mut request: Request) -> Request {
    if !(1..=LONGEST_ID).contains(&id_of(request.headers()).len()) {
        let id = HeaderValue::from_str(
            Uuid::new_v4().hyphenated().encode_lower(&mut Uuid::encode_buffer()),
        );
        request.headers_mut().extend(id.map(|id| (REQUEST_ID, id)));
    }
    request
}

pub fn id_of(headers: &HeaderMap) -> &str {
    headers.get(REQUEST_ID).and_then(|id| id.to_str().ok()).unwrap_or_default()
}

pub async fn observe(
    State(service): State<Arc<Service>>,
    request: Request,
    next: Next,
) -> Response {
    let mut visit = Visit {
        service,
        span: tracing::error_span!("request", request_id = id_of(request.headers())),
        method: request.method().clone(),
        route: request.extensions().get().cloned(),
        start: Instant::now(),
        status: HUNG_UP,
        reason: None,
    };

    let (head, body) = request.into_parts();
    let (body, is_read) = Watched::new(body);
    let request = Request::from_parts(head, Body::new(body));
    let mut response = next.run(request).instrument(visit.span.clone()).await;
    (visit.status, visit.reason) = (response.status().as_u16(), response.extensions_mut().remove());

    // hyper drops a connection that has an unread body, so the caller must be told not to use it
    // again. While the service stops, the caller's next connection should go to another replica.
    if !is_read.load(Relaxed) || visit.service.life.unready.is_cancelled() {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}
