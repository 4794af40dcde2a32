//! The HTTP transport. Nothing here knows any mathematics.

mod compute;
mod pages;
mod problems;
mod upload;

use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::DefaultBodyLimit;
use axum::extract::rejection::BytesRejection;
use axum::http::HeaderMap;
use axum::http::header::{CONTENT_TYPE, VARY, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use tower::ServiceBuilder;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::trace::TraceLayer;

use crate::api::{Answer, ENDPOINTS, Endpoint, Format, Problem};
use upload::Upload;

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
    let mut router =
        pages::router(endpoints).route("/healthz", get("ok\n")).route("/readyz", get("ok\n"));
    for endpoint in endpoints {
        let deadline = config.deadline;
        let handler = async move |headers: HeaderMap, body: Result<Bytes, BytesRejection>| {
            let upload = Upload::new(&headers, body.map_err(problems::of_body)?);
            let format = upload.format;
            Ok::<_, problems::Refusal>(respond(
                format,
                compute::answer(endpoint, upload, deadline).await?,
            ))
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

fn respond(format: Format, Answer { body, warnings }: Answer) -> Response {
    let kind = if format == Format::Csv { "text/csv; charset=utf-8" } else { format.media_type() };
    let mut codes: Vec<&str> = warnings.iter().map(|[code, _]| code.as_str()).collect();
    codes.sort_unstable();
    codes.dedup();
    let codes = (!codes.is_empty()).then(|| [("sklar-warnings", codes.join(", "))]);
    ([(CONTENT_TYPE, kind), (VARY, "accept"), (X_CONTENT_TYPE_OPTIONS, "nosniff")], codes, body)
        .into_response()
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
    use crate::api::{Cost, Operation, PRICES, View};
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
        const VIEW: View = PRICES;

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
