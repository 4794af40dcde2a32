//! Writes a tower layer as a function. axum's `from_fn` does so too, but it copies and boxes the inner service for
//! every request, which costs a small price a tenth of its rate.

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::Request;
use axum::response::Response;

use super::Service;

/// What a layer wraps. Like every service of axum's, it is always ready, so a layer may call it without polling.
pub trait Inner:
    tower::Service<Request, Response = Response, Error = Infallible, Future: Send + 'static>
    + Clone
    + Send
    + Sync
    + 'static
{
}

impl<S> Inner for S where
    S: tower::Service<Request, Response = Response, Error = Infallible, Future: Send + 'static>
        + Clone
        + Send
        + Sync
        + 'static
{
}

/// The layer that puts `wrap` around a service.
pub fn of<S, Outer, Wrap: Fn(Arc<Service>, S) -> Outer + Clone>(
    service: &Arc<Service>,
    wrap: Wrap,
) -> tower::layer::LayerFn<impl Fn(S) -> Outer + Clone + use<S, Outer, Wrap>> {
    let service = service.clone();
    tower::layer::layer_fn(move |inner| wrap(service.clone(), inner))
}
