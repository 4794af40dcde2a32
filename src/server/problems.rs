//! Every refusal as `application/problem+json`, those of the framework included.

use std::panic::AssertUnwindSafe;

use axum::extract::Request;
use axum::http::header::{ACCEPT_ENCODING, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::FutureExt;
use serde::Serialize;
use serde_json::Value;
use tower::service_fn;

use super::layer::Inner;
use crate::api::{self, Problem, batch};

/// The value of `Retry-After`, in seconds.
const RETRY: &str = "2";

pub struct Refusal(pub Problem);

/// The end of a problem's `type`, for the log and the metrics.
#[derive(Clone)]
pub struct Reason(pub String);

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        Self(problem)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        respond(self.0.status.into(), &self.0.kind, &self.0)
    }
}

/// The response of a problem that a job's record holds.
pub fn stored(problem: &Value) -> Response {
    let status = problem["status"].as_u64().unwrap_or_default();
    let mut response = respond(status, problem["type"].as_str().unwrap_or_default(), problem);
    // Asking again would give the same problem.
    response.headers_mut().remove(RETRY_AFTER);
    response
}

fn respond(status: u64, kind: &str, problem: &impl Serialize) -> Response {
    let status = StatusCode::from_u16(status as u16).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let advice = match status {
        StatusCode::SERVICE_UNAVAILABLE => Some([(RETRY_AFTER, RETRY)]),
        StatusCode::UNAUTHORIZED => Some([(WWW_AUTHENTICATE, "Bearer")]),
        StatusCode::UNSUPPORTED_MEDIA_TYPE => Some([(ACCEPT_ENCODING, "gzip")]),
        _ => None,
    };
    let reason = Reason(kind.rsplit(':').next().unwrap_or_default().into());
    let kind = [(CONTENT_TYPE, "application/problem+json")];
    (status, kind, advice, Extension(reason), Json(problem)).into_response()
}

/// The layer that turns an unknown route, a wrong method or a panic into a problem response.
pub fn explain(mut inner: impl Inner) -> impl Inner {
    service_fn(move |request: Request| {
        let uri = request.uri().clone();
        let method = request.method().clone();
        AssertUnwindSafe(inner.call(request)).catch_unwind().map(move |outcome| match outcome {
            Ok(response) => response.map(|response| explained(response, &uri, &method)),
            Err(_) => Ok(Refusal(Problem::internal()).into_response()),
        })
    })
}

fn explained(response: Response, uri: &Uri, method: &Method) -> Response {
    let problem = match response.status() {
        _ if response.extensions().get::<Reason>().is_some() => return response,
        StatusCode::NOT_FOUND | StatusCode::BAD_REQUEST => api::no_such_route(uri.path()),
        StatusCode::METHOD_NOT_ALLOWED => {
            let allowed = match uri.path().strip_prefix("/v1/") {
                Some(name) if name == batch::NAME || api::find(name).is_ok() => "POST",
                Some(name) if name.matches('/').count() == 1 => "GET or DELETE",
                _ => "GET",
            };
            Problem::method_not_allowed(format!("This route takes {allowed}, not {method}."))
        }
        _ => return response,
    };
    Refusal(problem).into_response()
}
