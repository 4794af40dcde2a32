//! Requests over HTTP, to a router in this process.

use axum::body::{Body, to_bytes};
use axum::http::{Request, Response};
use serde_json::Value;
use tower::ServiceExt;

/// What the workbench asks for: the request, the answer, the table and the plot together.
pub const REPORT: &str = "application/vnd.sklar.report+json";

const BOUNDARY: &str = "between-the-parts";

pub async fn send(router: axum::Router, request: Request<Body>) -> Response<String> {
    let (parts, body) = router.oneshot(request).await.unwrap().into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap();
    Response::from_parts(parts, String::from_utf8_lossy(&body).into_owned())
}

/// A `multipart/form-data` body.
#[derive(Default)]
pub struct Form(Vec<u8>);

impl Form {
    pub fn of(request: &Value) -> Self {
        Self::default().with("request", request.to_string())
    }

    pub fn with(mut self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let head =
            format!("--{BOUNDARY}\r\ncontent-disposition: form-data; name=\"{name}\"\r\n\r\n");
        self.0.extend([head.as_bytes(), content.as_ref(), b"\r\n"].concat());
        self
    }

    pub fn post(mut self, route: &str, accept: &str) -> Response<String> {
        self.0.extend(format!("--{BOUNDARY}--\r\n").bytes());
        let request = Request::post(format!("/v1/{route}"))
            .header("content-type", format!("multipart/form-data; boundary={BOUNDARY}"))
            .header("accept", accept);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let router = sklar::router(&sklar::Config::default());
            send(router, request.body(self.0.into()).unwrap()).await
        })
    }
}
