//! Who may call: bearer keys, and the origins of pages.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, HOST, LOCATION, ORIGIN, RETRY_AFTER};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, Uri};
use axum::response::IntoResponse;
use tower_http::cors::{AllowHeaders, CorsLayer};
use tower_http::validate_request::{ValidateRequest, ValidateRequestHeaderLayer};

use super::keys::{Caller, Keys};
use super::problems::Refusal;
use super::{Service, observe, routes, settings};
use crate::api::Problem;
use crate::base::quoted;

#[derive(Default)]
pub struct Guard {
    keys: RwLock<Keys>,
    origins: Vec<HeaderValue>,
    /// Whether only the loopback address protects the service.
    is_local: bool,
}

impl Guard {
    /// Builds the guard for a server that listens on these addresses.
    pub fn new(settings: &settings::Access, addresses: &[SocketAddr]) -> Result<Self, String> {
        let keys = Keys::read(settings)?;
        let is_local = keys.is_empty() && !settings.allow_anonymous;
        let exposed = addresses.iter().find(|address| !address.ip().to_canonical().is_loopback());
        if is_local && let Some(address) = exposed {
            return Err(format!(
                "anyone who can reach {address} could use the service: set --keys-file or SKLAR_KEYS, or pass --allow-anonymous"
            ));
        }
        let origins =
            settings.allow_origins.iter().map(|text| text.trim()).filter(|text| !text.is_empty());
        Ok(Self {
            keys: RwLock::new(keys),
            origins: origins.map(origin).collect::<Result<_, _>>()?,
            is_local,
        })
    }

    pub fn keys(&self) -> RwLockReadGuard<'_, Keys> {
        self.keys.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads the keys again. If they cannot be used, the old ones stay.
    pub fn reload(&self, settings: &settings::Access) -> Result<(), String> {
        let keys = Keys::read(settings)?;
        *self.keys.write().unwrap_or_else(PoisonError::into_inner) = keys;
        Ok(())
    }

    pub fn cors(&self) -> Option<CorsLayer> {
        let layer = CorsLayer::new()
            .allow_origin(self.origins.clone())
            .allow_methods([Method::GET, Method::POST, Method::DELETE])
            .allow_headers(AllowHeaders::mirror_request())
            .expose_headers([LOCATION, RETRY_AFTER, observe::REQUEST_ID, routes::WARNINGS])
            .max_age(Duration::from_mins(10));
        (!self.origins.is_empty()).then_some(layer)
    }

    fn caller(&self, headers: &HeaderMap) -> Option<Caller> {
        let keys = self.keys();
        if keys.is_empty() {
            return Some(Caller::default());
        }
        let (scheme, key) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        keys.caller(key.trim()).filter(|_| scheme.eq_ignore_ascii_case("bearer"))
    }

    /// Whether the page is the service's own. Behind a proxy only the browser knows.
    fn is_own(&self, origin: &HeaderValue, headers: &HeaderMap) -> bool {
        let origin = Uri::try_from(origin.as_bytes()).ok();
        let Some(authority) = origin.as_ref().and_then(Uri::authority) else { return false };
        let is_same = headers.get(HOST).is_some_and(|host| host == authority.as_str())
            || headers.get("sec-fetch-site").is_some_and(|site| site == "same-origin");
        // Any site can point a name of its own at the loopback address.
        is_same && (!self.is_local || is_loopback(authority))
    }
}

fn is_loopback(authority: &Authority) -> bool {
    let host = authority.host().trim_matches(['[', ']']);
    host == "localhost"
        || host.ends_with(".localhost")
        || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// Normalises an origin to the form that a browser sends.
fn origin(text: &str) -> Result<HeaderValue, String> {
    let written = text.parse::<Uri>().ok().filter(|uri| uri.path() == "/").and_then(|uri| {
        let (scheme, authority) = (uri.scheme_str()?, uri.authority()?.as_str());
        let usual_port = if scheme == "https" { ":443" } else { ":80" };
        let origin =
            format!("{scheme}://{}", authority.strip_suffix(usual_port).unwrap_or(authority));
        origin.to_lowercase().parse().ok().filter(|_| !origin.contains('*'))
    });
    written.ok_or_else(|| {
        format!("--allow-origins takes origins such as https://desk.example, not {}", quoted(text))
    })
}

/// Refuses the pages of other sites. CORS alone would only hide the answer: a plain form could still start the work.
pub fn own_origins(
    service: Arc<Service>,
) -> ValidateRequestHeaderLayer<impl ValidateRequest<Body, ResponseBody = Body> + Clone> {
    ValidateRequestHeaderLayer::custom(move |request: &mut Request| {
        let guard = &service.guard;
        match request.headers().get(ORIGIN) {
            Some(origin)
                if !guard.origins.contains(origin) && !guard.is_own(origin, request.headers()) =>
            {
                Err(Refusal(Problem::forbidden_origin()).into_response())
            }
            _ => Ok(()),
        }
    })
}

/// Refuses a request without a known key, and gives any other its [`Caller`].
pub fn keys(
    service: Arc<Service>,
) -> ValidateRequestHeaderLayer<impl ValidateRequest<Body, ResponseBody = Body> + Clone> {
    ValidateRequestHeaderLayer::custom(move |request: &mut Request| {
        let caller = service.guard.caller(request.headers());
        request
            .extensions_mut()
            .insert(caller.ok_or_else(|| Refusal(Problem::unauthorized()).into_response())?);
        Ok(())
    })
}
