//! Every refusal as `application/problem+json`, those of the framework included.

use std::panic::AssertUnwindSafe;

use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::FutureExt;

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
        let status =
            StatusCode::from_u16(self.0.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let advice = match status {
            StatusCode::SERVICE_UNAVAILABLE => Some([(RETRY_AFTER, RETRY)]),
            StatusCode::UNAUTHORIZED => Some([(WWW_AUTHENTICATE, "Bearer")]),
            _ => None,
        };
        let reason = Reason(self.0.kind.rsplit(':').next().unwrap_or_default().into());
        let kind = [(CONTENT_TYPE, "application/problem+json")];
        (status, kind, advice, Extension(reason), Json(self.0)).into_response()
    }
}

/// Turns an unknown route, a wrong method or a panic into a problem response.
pub async fn explain(request: Request, next: Next) -> Response {
    let (uri, method) = (request.uri().clone(), request.method().clone());
    let Ok(response) = AssertUnwindSafe(next.run(request)).catch_unwind().await else {
        return Refusal(Problem::internal()).into_response();
    };
    let problem = match response.status() {
        _ if response.extensions().get::<Reason>().is_some() => return response,
        StatusCode::NOT_FOUND | StatusCode::BAD_REQUEST => api::no_such_route(uri.path()),
        StatusCode::METHOD_NOT_ALLOWED => {
            let allowed = match uri.path().strip_prefix("/v1/") {
                Some(name) if name == batch::NAME || api::find(name).is_ok() => "POST",
                Some(_) => "GET or DELETE",
                None => "GET",
            };
            Problem::method_not_allowed(format!("This route takes {allowed}, not {method}."))
        }
        _ => return response,
    };
    Refusal(problem).into_response()
}
