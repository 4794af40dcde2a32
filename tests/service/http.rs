//! The router: its own routes, its refusals, and its limits.

use std::time::Duration;

use axum::body::Body;
use axum::http::{Request, Response};
use serde_json::{Value, json};

use crate::support::*;

async fn send(config: &sklar::Config, request: Request<Body>) -> Response<String> {
    crate::wire::send(sklar::router(config), request).await
}

async fn call(method: &str, path: &str, body: impl Into<Body>) -> Response<String> {
    // What `curl -d` sends.
    let request = Request::builder()
        .method(method)
        .uri(path)
        .header("content-type", "application/x-www-form-urlencoded");
    send(&sklar::Config::default(), request.body(body.into()).unwrap()).await
}

#[track_caller]
fn problem(response: &Response<String>, status: u16) -> Value {
    assert_eq!(
        (response.status().as_u16(), response.headers()["content-type"].to_str().unwrap()),
        (status, "application/problem+json")
    );
    let problem: Value = serde_json::from_str(response.body()).unwrap();
    assert_eq!(problem["status"], status);
    assert!(
        ["type", "title", "detail"].iter().all(|field| problem[field].is_string())
            && problem["errors"].is_array()
    );
    problem
}

#[tokio::test]
async fn plain_curl_gets_the_same_bytes_as_a_direct_run() {
    let request = example("price/two-asset/wfc-bac").to_string();
    let response = call("POST", "/v1/price/two-asset", request.clone()).await;
    assert_eq!(response.headers()["content-type"], "application/json");
    assert_eq!(
        response.body().as_bytes(),
        sklar::run("price/two-asset", request.as_bytes()).unwrap()
    );
}

#[tokio::test]
async fn the_probes_and_the_docs_are_served_from_the_binary() {
    for path in
        ["/healthz", "/readyz", "/docs/", "/docs/swagger-ui-bundle.js", "/docs/swagger-ui.css"]
    {
        assert_eq!(call("GET", path, "").await.status(), 200, "{path}");
    }
    assert_eq!(call("GET", "/docs", "").await.headers()["location"], "/docs/");
    let settings = call("GET", "/docs/swagger-initializer.js", "").await.into_body();
    assert!(
        settings.contains("openapi.json") && settings.contains(r#""validatorUrl": "none""#),
        "{settings}"
    );
}

#[tokio::test]
async fn the_committed_openapi_document_is_the_one_served() {
    let (served, path) =
        (call("GET", "/openapi.json", "").await.into_body(), project_file("openapi/openapi.json"));
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        std::fs::write(&path, &served).unwrap();
    }
    let current = std::fs::read_to_string(path).unwrap() == served;
    assert!(
        current,
        "openapi/openapi.json is stale: run `UPDATE_OPENAPI=1 cargo test committed_openapi`"
    );
}

#[tokio::test]
async fn unknown_routes_and_wrong_methods_get_problems() {
    let misspelt = problem(&call("POST", "/v1/price/two_asset", "{}").await, 404);
    assert!(misspelt["detail"].as_str().unwrap().contains("did you mean `/v1/price/two-asset`?"));
    problem(&call("GET", "/docs/nothing.js", "").await, 404);
    for (method, path, allowed) in
        [("GET", "/v1/price/vanilla", "POST"), ("POST", "/healthz", "GET,HEAD")]
    {
        let response = call(method, path, "").await;
        problem(&response, 405);
        assert_eq!(response.headers()["allow"], allowed);
    }
}

#[tokio::test]
async fn unreadable_invalid_and_oversized_requests_get_their_statuses() {
    problem(&call("POST", "/v1/price/vanilla", "rate=1").await, 400);
    problem(&call("POST", "/v1/price/vanilla", "[]").await, 422);
    problem(&call("POST", "/v1/price/vanilla", vec![b' '; (64 << 20) + 1]).await, 413);
}

#[tokio::test]
async fn work_that_cannot_finish_in_time_is_refused_before_it_starts() {
    let request = with(
        &with(&example("price/two-asset/monte-carlo"), "/method/paths", json!(1e10)),
        "/coupling_steps",
        json!(1e6),
    );
    let refusal = problem(&call("POST", "/v1/price/two-asset", request.to_string()).await, 413);
    assert_eq!(refusal["errors"][0]["pointer"], "/method/paths");
}

#[tokio::test]
async fn a_passed_deadline_is_a_504() {
    let mut config = sklar::Config::default();
    config.deadline = Duration::from_nanos(1);
    let request = Request::post("/v1/price/two-asset")
        .body(example("price/two-asset/spread").to_string().into())
        .unwrap();
    problem(&send(&config, request).await, 504);
}
