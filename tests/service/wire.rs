//! Requests over HTTP, to a router in this process.

use axum::body::{Body, Bytes, to_bytes};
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

    pub fn request(mut self, path: &str, accept: &str) -> Request<Body> {
        self.0.extend(format!("--{BOUNDARY}--\r\n").bytes());
        let request = Request::post(path)
            .header("content-type", format!("multipart/form-data; boundary={BOUNDARY}"))
            .header("accept", accept);
        request.body(self.0.into()).unwrap()
    }

    pub fn post(self, route: &str, accept: &str) -> Response<String> {
        self.post_for_bytes(route, accept).map(|body| String::from_utf8_lossy(&body).into_owned())
    }

    pub fn post_for_bytes(self, route: &str, accept: &str) -> Response<Bytes> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let router = sklar::router(&sklar::Config::default());
            let response = router.oneshot(self.request(&format!("/v1/{route}"), accept)).await;
            let (parts, body) = response.unwrap().into_parts();
            Response::from_parts(parts, to_bytes(body, usize::MAX).await.unwrap())
        })
    }

    /// The request with its files in it, and the answer.
    #[track_caller]
    pub fn load(self, route: &str) -> (Value, Value) {
        let response = self.post(route, REPORT);
        assert_eq!(response.status(), 200, "{}", response.body());
        let mut report: Value = serde_json::from_str(response.body()).unwrap();
        (report["request"].take(), report["answer"].take())
    }

    /// The first fault's pointer and detail.
    #[track_caller]
    pub fn refusal(self, route: &str) -> String {
        let response = self.post(route, "*/*");
        assert_eq!(response.status(), 422, "{}", response.body());
        let fault = &serde_json::from_str::<Value>(response.body()).unwrap()["errors"][0];
        format!("{} {}", fault["pointer"].as_str().unwrap(), fault["detail"].as_str().unwrap())
    }
}

#[track_caller]
pub fn load(route: &str, request: &Value, list: &str, file: impl AsRef<[u8]>) -> (Value, Value) {
    Form::of(request).with(list, file).load(route)
}

#[track_caller]
pub fn refusal(route: &str, request: &Value, list: &str, file: impl AsRef<[u8]>) -> String {
    Form::of(request).with(list, file).refusal(route)
}

/// The refusal without the list of headers, which names every column.
#[track_caller]
pub fn cause(route: &str, request: &Value, list: &str, file: impl AsRef<[u8]>) -> String {
    refusal(route, request, list, file).split(". The headers").next().unwrap().into()
}

/// The request with the `import` that its refusal ends in.
#[track_caller]
pub fn cured(route: &str, request: &Value, list: &str, file: impl AsRef<[u8]>) -> Value {
    let (fault, mut request) = (refusal(route, request, list, file), request.clone());
    let (_, cure) = fault.split_once("would cure it: \"import\": ").expect(&fault);
    request["import"] = serde_json::from_str(cure).unwrap();
    request
}
