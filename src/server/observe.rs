//! Gives each request an id, a line in the log and a place in the metrics. None has a body's content.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axum::body::Body;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::CONNECTION;
use axum::http::{HeaderName, HeaderValue, Method};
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

#[derive(Clone)]
pub struct RequestId(pub String);

/// Reports when it is dropped, which it is even if the caller hangs up.
struct Visit {
    service: Arc<Service>,
    span: Span,
    method: Method,
    route: Cow<'static, str>,
    start: Instant,
    status: u16,
    reason: Option<Reason>,
}

impl Drop for Visit {
    fn drop(&mut self) {
        let route = &*self.route;
        let (status, seconds) = (self.status, self.start.elapsed().as_secs_f64());
        let (method, refusal) =
            (self.method.as_str(), self.reason.as_ref().map(|reason| reason.0.as_str()));
        self.service.metrics.count_request(route, status, seconds, refusal);
        if route.starts_with("/v1/") || refusal.is_some() {
            tracing::info!(parent: &self.span, method, route, status, seconds, refusal, "answered");
        } else {
            tracing::debug!(parent: &self.span, method, route, status, seconds, "answered");
        }
    }
}

/// The layer around the router.
pub async fn observe(
    State(service): State<Arc<Service>>,
    request: Request,
    next: Next,
) -> Response {
    // A path is the caller's text, and would give the metrics labels without end.
    let route = request.extensions().get::<MatchedPath>();
    let route = route.map_or("other".into(), |route| route.as_str().to_owned().into());
    let answer = |mut request: Request, id| {
        request.extensions_mut().insert(id);
        next.run(request)
    };
    observed(service, route, request, answer).await
}

pub async fn observed<Answer: Future<Output = Response>>(
    service: Arc<Service>,
    route: Cow<'static, str>,
    request: Request,
    answer: impl FnOnce(Request, RequestId) -> Answer,
) -> Response {
    let given = request.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok());
    let id = given.filter(|id| (1..=LONGEST_ID).contains(&id.len()));
    let id = id.map_or_else(|| Uuid::new_v4().to_string(), String::from);
    let mut visit = Visit {
        service,
        span: tracing::error_span!("request", request_id = id),
        method: request.method().clone(),
        route,
        start: Instant::now(),
        status: HUNG_UP,
        reason: None,
    };
    let echo = HeaderValue::from_str(&id).map(|id| (REQUEST_ID, id));
    let (head, body) = request.into_parts();
    let (body, is_read) = Watched::new(body);
    let request = Request::from_parts(head, Body::new(body));
    let mut response = answer(request, RequestId(id)).instrument(visit.span.clone()).await;
    (visit.status, visit.reason) = (response.status().as_u16(), response.extensions_mut().remove());
    response.headers_mut().extend(echo);
    // hyper drops a connection that has an unread body, so the caller must be told not to use it
    // again. While the service stops, the caller's next connection should go to another replica.
    if !is_read.load(Relaxed) || visit.service.life.unready.is_cancelled() {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}
