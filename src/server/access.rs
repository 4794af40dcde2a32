//! Who may call: bearer keys, and the origins of pages.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, HOST, LOCATION, ORIGIN, RETRY_AFTER};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, Uri};
use axum::response::IntoResponse;
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};
use tower_http::cors::{AllowHeaders, CorsLayer};
use tower_http::validate_request::{ValidateRequest, ValidateRequestHeaderLayer};

use super::problems::Refusal;
use super::{Service, observe, routes, settings};
use crate::api::Problem;
use crate::base::quoted;

/// All digests have the same length, so comparing them reveals nothing about a key's length.
type KeyDigest = [u8; 32];

#[derive(Default)]
pub struct Guard {
    keys: Vec<KeyDigest>,
    origins: Vec<HeaderValue>,
    /// Whether only the loopback address protects the service.
    is_local: bool,
}

/// The key that a request came with, if the service has keys.
#[derive(Clone, Copy)]
pub struct Caller(Option<KeyDigest>);

impl Caller {
    /// The digest of the key and the job's id that a job's record stores. It differs from job to job.
    pub fn mark(self, job: &str) -> Option<String> {
        let digest = Sha256::new().chain_update(job).chain_update(self.0?).finalize();
        Some(digest.iter().map(|byte| format!("{byte:02x}")).collect())
    }
}

impl Guard {
    /// Builds the guard for a server that listens on these addresses.
    pub fn new(settings: &settings::Access, addresses: &[SocketAddr]) -> Result<Self, String> {
        let file = settings.keys_file.as_ref().map(|file| {
            std::fs::read_to_string(file)
                .map_err(|error| format!("cannot read {}: {error}", file.display()))
        });
        let file = file.transpose()?;
        let lines = file.iter().flat_map(|text| text.trim_start_matches('\u{feff}').lines());
        let listed = settings.keys.iter().flat_map(|keys| keys.0.split([',', '\n']));
        let keys: Vec<&str> = (lines.map(str::trim).filter(|line| !line.starts_with('#')))
            .chain(listed.map(str::trim))
            .filter(|key| !key.is_empty())
            .collect();
        if keys.is_empty() && (file.is_some() || settings.keys.is_some()) {
            return Err("--keys or --keys-file is set, but has no key".into());
        }
        if !keys.iter().all(|key| key.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err("a key may have only ASCII letters, digits and punctuation".into());
        }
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
            keys: keys.into_iter().map(|key| Sha256::digest(key).into()).collect(),
            origins: origins.map(origin).collect::<Result<_, _>>()?,
            is_local,
        })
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
        if self.keys.is_empty() {
            return Some(Caller(None));
        }
        let (scheme, key) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        let digest: KeyDigest = Sha256::digest(key.trim()).into();
        let is_known =
            self.keys.iter().fold(Choice::from(0), |found, key| found | key.ct_eq(&digest));
        (scheme.eq_ignore_ascii_case("bearer") && is_known.into()).then_some(Caller(Some(digest)))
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
