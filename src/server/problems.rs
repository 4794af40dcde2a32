//! Every refusal as `application/problem+json`, those of the framework included.

use axum::Json;
use axum::extract::Request;
use axum::extract::rejection::BytesRejection;
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::MAX_BODY_BYTES;
use crate::api::{self, Problem};
use crate::base::{Error, Fault};

pub struct Refusal(pub Problem);

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        Self(problem)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status =
            StatusCode::from_u16(self.0.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, [(CONTENT_TYPE, "application/problem+json")], Json(self.0)).into_response()
    }
}

pub fn of_body(rejection: BytesRejection) -> Problem {
    if rejection.status() == StatusCode::PAYLOAD_TOO_LARGE {
        Error::TooLarge(Fault::new(
            "",
            format!("is larger than the limit of {} MiB", MAX_BODY_BYTES >> 20),
        ))
        .into()
    } else {
        Error::Unreadable(Fault::new("", "did not arrive whole")).into()
    }
}

/// Gives a body to the router's empty answers for an unknown route and a wrong method.
pub async fn explain_routing(request: Request, next: Next) -> Response {
    let (uri, method) = (request.uri().clone(), request.method().clone());
    let response = next.run(request).await;
    match response.status() {
        StatusCode::NOT_FOUND => Refusal(api::no_such_route(uri.path())).into_response(),
        StatusCode::METHOD_NOT_ALLOWED => {
            let allowed = if api::find(uri.path()).is_ok() { Method::POST } else { Method::GET };
            Refusal(Problem::method_not_allowed(format!(
                "This route takes {allowed}, not {method}."
            )))
            .into_response()
        }
        _ => response,
    }
}
