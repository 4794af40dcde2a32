//! The layer that holds a POST to the limits on its size and its time.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::Request;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use tower::service_fn;

use super::layer::Inner;
use super::problems::Refusal;
use super::{Service, body, connections, gzip, settings};
use crate::api::Problem;

/// The buffered body and the deadline, which the layer passes to a route.
#[derive(Clone)]
pub struct Received {
    pub body: Bytes,
    /// The time that the caller allows, if it says. The scheduler ends the work then.
    pub deadline: Option<Duration>,
}

/// Receives the body and runs the route. The request ends early if the service stops.
pub fn receive(service: Arc<Service>, mut inner: impl Inner) -> impl Inner {
    service_fn(move |request: Request| {
        if request.method() != Method::POST {
            return inner.call(request).left_future();
        }
        let service = service.clone();
        let inner = inner.clone();
        let answer = async move {
            let answer = service.life.admit(post(&service, inner, request)).await;
            Ok(answer.unwrap_or_else(|problem| Refusal(problem).into_response()))
        };
        answer.boxed().right_future()
    })
}

async fn post(
    service: &Service,
    mut inner: impl Inner,
    mut request: Request,
) -> Result<Response, Problem> {
    let deadline = request.headers().get("sklar-deadline").map(|value| {
        settings::seconds(value.to_str().unwrap_or_default())
            .map_err(|expected| Problem::bad_header(format!("`Sklar-Deadline`: {expected}.")))
    });
    let deadline = deadline.transpose()?;
    let is_packed = gzip::is_packed(request.headers())?;
    let exchange = service.connections.start_long_exchange()?;
    let limits = &service.settings.requests;
    let mut body =
        body::receive(std::mem::take(request.body_mut()), limits, &service.bodies).await?;
    if is_packed {
        body = Box::pin(body::gather(gzip::unpacked(body), limits, &service.bodies)).await?;
    }
    request.extensions_mut().insert(Received { body, deadline });
    let Ok(response) = inner.call(request).await;
    Ok(connections::until_sent(response, exchange))
}
