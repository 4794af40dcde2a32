//! The layer that holds a POST to the limits on its size and its time.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;

use super::problems::Refusal;
use super::{Service, body, settings};
use crate::api::Problem;
use axum::http::Method;

/// The buffered body and the deadline, which the layer passes to a route.
#[derive(Clone)]
pub struct Received {
    pub body: Bytes,
    /// The time that the caller allows, if it says. The scheduler ends the work then.
    pub deadline: Option<Duration>,
}

/// Receives the body and runs the route. The request ends early if the service stops.
pub async fn receive(
    State(service): State<Arc<Service>>,
    mut request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    if request.method() != Method::POST {
        return Ok(next.run(request).await);
    }
    let answer = async {
        let deadline = request.headers().get("sklar-deadline").map(|value| {
            settings::seconds(value.to_str().unwrap_or_default())
                .map_err(|expected| Problem::bad_header(format!("`Sklar-Deadline`: {expected}.")))
        });
        let deadline = deadline.transpose()?;
        let body: Body = std::mem::take(request.body_mut());
        let body = body::receive(body, &service.settings.requests, &service.bodies).await?;
        request.extensions_mut().insert(Received { body, deadline });
        Ok(next.run(request).await)
    };
    Ok(service.life.admit(answer).await?)
}
