//! The pages inside the binary: the workbench at `/`, and the API's reference at `/docs`.

use axum::Router;
use axum::body::Bytes;
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::{MethodRouter, get};
use include_dir::{Dir, include_dir};
use serde_json::{Value, json};
use utoipa_swagger_ui::SwaggerUi;

use crate::api::{ENDPOINTS, Endpoint, batch, openapi};

static WORKBENCH: Dir = include_dir!("$CARGO_MANIFEST_DIR/web/workbench");

/// The policy forbids inline and third-party content. Plots need `blob:`, and Swagger UI's icons need `data:`.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    img-src 'self' blob: data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

pub fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    // By default the page would send the document to a validator on the internet.
    let docs =
        utoipa_swagger_ui::Config::from("../openapi.json").validator_url("none").use_base_layout();
    let mut router = Router::new()
        .route("/openapi.json", file("openapi.json", openapi::document()))
        .route("/workbench/operations.json", file("operations.json", catalogue().to_string()))
        .merge(SwaggerUi::new("/docs").config(docs));
    for page in WORKBENCH.files() {
        let name = page.path().to_string_lossy();
        let route = if name == "index.html" { "/".into() } else { format!("/workbench/{name}") };
        router = router.route(&route, file(&name, page.contents()));
    }
    router.route_layer(map_response(async |mut response: Response| {
        for (name, value) in [
            (CONTENT_SECURITY_POLICY, POLICY),
            (REFERRER_POLICY, "no-referrer"),
            (CACHE_CONTROL, "no-cache"),
        ] {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }))
}

fn file<S: Clone + Send + Sync + 'static>(
    name: &str,
    content: impl Into<Bytes>,
) -> MethodRouter<S> {
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("json") => "application/json",
        _ => "application/octet-stream",
    };
    get(([(CONTENT_TYPE, kind)], content.into()))
}

/// What the workbench offers.
fn catalogue() -> Value {
    let entry = |endpoint: &Endpoint| json!({"name": endpoint.name, "summary": endpoint.summary, "lists": endpoint.lists(), "examples": endpoint.examples()});
    let batch = json!({"name": batch::NAME, "summary": batch::SUMMARY, "lists": [], "examples": [{"name": batch::EXAMPLE_NAME, "text": batch::example()}]});
    ENDPOINTS.iter().map(entry).chain([batch]).collect()
}
