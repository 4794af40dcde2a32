//! Takes a POST to an operation round the router, whose layers cost more than a small price does. A
//! request that one of those would refuse or add to still goes through them.

use std::convert::Infallible;
use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::body::Body;
use axum::http::header::ORIGIN;
use axum::http::{Method, Request};
use axum::response::Response;
use futures_util::future::Either;
use hyper::body::Incoming;
use hyper::service::{Service as _, service_fn};
use hyper_util::service::TowerToHyperService;

use super::observe::observed;
use super::problems::despite_panic;
use super::{Role, Service, routes};
use crate::api::{ENDPOINTS, Endpoint};

static OPERATIONS: LazyLock<Vec<(String, &Endpoint)>> =
    LazyLock::new(|| ENDPOINTS.iter().map(|endpoint| (endpoint.route(), endpoint)).collect());

pub fn beside(
    router: Router,
    service: Arc<Service>,
    role: Role,
) -> impl hyper::service::Service<Request<Incoming>, Response = Response, Error = Infallible, Future: Send>
{
    let is_open = role == Role::Server && !service.guard.has_other_origins();
    let router = TowerToHyperService::new(router);
    service_fn(move |request: Request<Incoming>| {
        let is_plain =
            is_open && request.method() == Method::POST && !request.headers().contains_key(ORIGIN);
        let operation =
            OPERATIONS.iter().find(|(route, _)| is_plain && route == request.uri().path());
        let admitted = operation
            .and_then(|operation| Some((operation, service.guard.caller(request.headers())?)));
        let Some(((route, endpoint), caller)) = admitted else {
            return Either::Left(router.call(request));
        };
        let (service, shared) = (service.clone(), service.clone());
        let answer = move |request, id| {
            despite_panic(routes::operation(shared, endpoint, request, caller, id))
        };
        Either::Right(async move {
            Ok(observed(service, route.into(), request.map(Body::new), answer).await)
        })
    })
}
