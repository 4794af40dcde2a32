//! The HTTP transport. Nothing here knows any mathematics.

mod compute;
mod problems;

use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::DefaultBodyLimit;
use axum::extract::rejection::BytesRejection;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use tower::ServiceBuilder;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::trace::TraceLayer;
use utoipa_swagger_ui::SwaggerUi;

use crate::api::{ENDPOINTS, Endpoint, Problem, openapi};

const MAX_BODY_BYTES: usize = 64 << 20;

/// The settings of a server.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// How long one request may take before it is stopped with a 504.
    pub deadline: Duration,
}

impl Default for Config {
    fn default() -> Self {
        Self { deadline: Duration::from_secs(120) }
    }
}

/// The whole service, ready for [`axum::serve()`]. Numerics run on rayon's global pool.
pub fn router(config: &Config) -> Router {
    router_of(&ENDPOINTS, config)
}

fn router_of(endpoints: &'static [Endpoint], config: &Config) -> Router {
    let document = Bytes::from(openapi::document());
    // By default the page would send the document to a validator on the internet.
    let docs =
        utoipa_swagger_ui::Config::from("../openapi.json").validator_url("none").use_base_layout();
    let mut router = Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get("ok\n"))
        .route("/openapi.json", get(async move || json(document)))
        .merge(SwaggerUi::new("/docs").config(docs));
    for endpoint in endpoints {
        let deadline = config.deadline;
        // The content type is not read: plain `curl -d` calls everything a form.
        let handler = async move |body: Result<Bytes, BytesRejection>| {
            let body = body.map_err(problems::of_body)?;
            let answer = compute::answer(endpoint, body, deadline).await?;
            Ok::<_, problems::Refusal>(json(answer.into()))
        };
        router = router.route(&endpoint.route(), post(handler));
    }
    router.layer(
        ServiceBuilder::new()
            .layer(TraceLayer::new_for_http())
            .layer(CatchPanicLayer::custom(|_| {
                problems::Refusal(Problem::internal()).into_response()
            }))
            .layer(axum::middleware::from_fn(problems::explain_routing))
            .layer(DefaultBodyLimit::max(MAX_BODY_BYTES)),
    )
}

fn json(body: Bytes) -> Response {
    ([(CONTENT_TYPE, "application/json")], body).into_response()
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;
    use std::sync::mpsc::{Sender, channel};

    use axum::body::Body;
    use axum::http::Request;
    use serde::Deserialize;
    use tower::ServiceExt;
    use utoipa::ToSchema;

    use super::*;
    use crate::api::{Cost, Operation};
    use crate::base::{Checked, Context, Field, Result};

    /// Told when the endless probe starts, and when it stops.
    static EVENTS: Mutex<Option<Sender<&str>>> = Mutex::new(None);

    #[derive(Deserialize, ToSchema)]
    #[serde(rename_all = "snake_case")]
    enum Probe {
        Panic,
        OnPool,
        Endless,
    }

    impl Operation for Probe {
        const NAME: &str = "probe";
        const SUMMARY: &str = "";
        const DESCRIPTION: &str = "";
        const EXAMPLE: &str = "";

        type Job = Self;
        type Response = bool;

        fn check(self, _: &Field) -> Checked<Self> {
            Ok(self)
        }

        fn cost(_: &Self) -> Cost {
            Cost { seconds: 0.0, pointer: "" }
        }

        fn run(job: Self, context: &Context) -> Result<bool> {
            match job {
                Self::Panic => panic!("on purpose"),
                Self::OnPool => Ok(rayon::current_thread_index().is_some()),
                Self::Endless => {
                    let events = EVENTS.lock().unwrap().take().unwrap();
                    events.send("started").unwrap();
                    while context.poll().is_ok() {
                        std::thread::yield_now();
                    }
                    events.send("stopped").unwrap();
                    Ok(false)
                }
            }
        }
    }

    fn probe_router() -> Router {
        router_of(vec![Endpoint::of::<Probe>()].leak(), &Config::default())
    }

    async fn ask(router: Router, probe: &str) -> (u16, Bytes) {
        let request = Request::post("/v1/probe").body(Body::from(format!("{probe:?}"))).unwrap();
        let response = router.oneshot(request).await.unwrap();
        (
            response.status().as_u16(),
            axum::body::to_bytes(response.into_body(), 1 << 20).await.unwrap(),
        )
    }

    #[tokio::test]
    async fn a_panic_ends_one_request_and_the_next_runs_on_the_pool() {
        let router = probe_router();
        let (status, body) = ask(router.clone(), "panic").await;
        assert_eq!(status, 500);
        assert!(body.starts_with(br#"{"type":"urn:sklar:problem:internal""#));
        assert_eq!(ask(router, "on_pool").await, (200, Bytes::from("true")));
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn work_stops_when_its_caller_goes_away() {
        let (sender, events) = channel();
        *EVENTS.lock().unwrap() = Some(sender);
        let caller = tokio::spawn(ask(probe_router(), "endless"));
        assert_eq!(events.recv(), Ok("started"));
        caller.abort();
        // Well inside the deadline, which would stop it too.
        assert_eq!(events.recv_timeout(Config::default().deadline / 2), Ok("stopped"));
    }
}
