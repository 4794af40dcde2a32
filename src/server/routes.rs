//! The routes below `/v1/`: the operations and batches.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::FromRequestParts;
use axum::http::header::{CONTENT_TYPE, VARY, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use tower::ServiceBuilder;

use super::jobs::{Record, Submission};
use super::keys::Caller;
use super::limits::Received;
use super::problems::Refusal;
use super::query::Query;
use super::scheduler::Task;
use super::upload::Upload;
use super::{Service, access, job_routes, layer, limits, observe, output, submit};
use crate::api::{Answer, ENDPOINTS, Endpoint, Format, Output, Problem, batch};

pub const WARNINGS: HeaderName = HeaderName::from_static("sklar-warnings");

/// A batch of up to this many items has the priority of a request. A larger one has the priority of a job.
const SMALL_BATCH: usize = 32;

pub fn router(service: &Arc<Service>) -> Router<Arc<Service>> {
    let batch = async |visit: Visit| Ok::<_, Refusal>(visit.batch().await?);
    let mut posts = Router::new().route("/v1/batch", post(batch));
    for endpoint in ENDPOINTS.iter() {
        let operation =
            async move |visit: Visit| Ok::<_, Refusal>(visit.operation(endpoint).await?);
        posts = posts.route(&endpoint.route(), post(operation));
    }
    let limits = layer::of(service, limits::receive);
    posts
        .route_layer(ServiceBuilder::new().layer(access::keys(service.clone())).layer(limits))
        .merge(job_routes::router().route_layer(access::keys(service.clone())))
}

/// A POST that has passed the layers.
struct Visit {
    service: Arc<Service>,
    headers: HeaderMap,
    uri: Uri,
    caller: Caller,
    body: Bytes,
    /// The deadline that the caller asked for, if any.
    deadline: Option<Duration>,
}

impl FromRequestParts<Arc<Service>> for Visit {
    type Rejection = Refusal;

    async fn from_request_parts(
        parts: &mut Parts,
        service: &Arc<Service>,
    ) -> Result<Self, Refusal> {
        let caller = parts.extensions.remove().ok_or_else(Problem::internal)?;
        let Received { body, deadline } =
            parts.extensions.remove().ok_or_else(Problem::internal)?;
        let headers = std::mem::take(&mut parts.headers);
        Ok(Self {
            service: service.clone(),
            headers,
            uri: parts.uri.clone(),
            caller,
            body,
            deadline,
        })
    }
}

impl Visit {
    fn task(&self) -> Task {
        let settings = &self.service.settings;
        Task::new(&settings.work.sizes, settings.requests.deadline, self.deadline)
    }

    async fn operation(mut self, endpoint: &'static Endpoint) -> Result<Response, Problem> {
        let output = output::wanted(&self.headers, Query::new(self.uri.query()))?;
        let upload = Upload::new(&self.headers, std::mem::take(&mut self.body), output);
        let format = upload.output.format;
        if submit::is_preferred(&self.headers) {
            let shares = Box::pin(self.service.count_shares(&self.task(), endpoint, &upload)).await;
            let bodies = vec![upload.body.clone(); shares + 1];
            return Box::pin(self.submit(endpoint.name, upload, bodies)).await;
        }
        let task = self.task();
        let is_json = upload.boundary.is_none() && format == Format::Json;
        let has_time = tokio::time::Instant::now() < task.deadline;
        let at_once = (is_json && has_time).then(|| endpoint.at_once(&upload.body, task.limits));
        let answer = match at_once.flatten() {
            Some(body) => Answer { body, warnings: Vec::new() },
            // Boxed, so that the fast path does not carry this large future.
            None => Box::pin(self.service.answer(&task, endpoint, upload)).await?,
        };
        respond(&self.service, format, answer)
    }

    async fn batch(mut self) -> Result<Response, Problem> {
        let body = std::mem::take(&mut self.body);
        let service = &self.service;
        let mut task = self.task();
        let most = service.settings.requests.max_batch;
        let items = service.split(&task, body.clone(), most).await?;
        if submit::is_preferred(&self.headers) {
            let bodies = batch::parts(&items, service.jobs.most_parts());
            let upload = Upload { body, boundary: None, output: Output::default() };
            return self.submit(batch::NAME, upload, bodies).await;
        }
        let full = || Problem::overloaded("Too many batches are under way.");
        task.is_background = items.len() > SMALL_BATCH;
        let _place =
            task.is_background.then(|| service.batches.try_take().ok_or_else(full)).transpose()?;
        let body = service.answer_all(&task, items).await;
        respond(service, Format::Json, Answer { body, warnings: Vec::new() })
    }

    /// Makes the upload a job, with a part for each of `bodies`.
    async fn submit(
        &self,
        path: &'static str,
        upload: Upload,
        bodies: Vec<Bytes>,
    ) -> Result<Response, Problem> {
        let mut record = Record::new(path, &output::stored(&upload.output), bodies.len());
        record.boundary = upload.boundary.clone();
        record.request_id = observe::id_of(&self.headers).into();
        record.deadline = self.deadline.map(|deadline| deadline.as_secs_f64());
        let idempotency = submit::idempotency(&self.headers, path, upload).await?;
        let submission = Submission { caller: self.caller.clone(), record, bodies, idempotency };
        submit::submit(&self.service, submission).await
    }
}

/// Sends an answer, which counts against the memory for bodies until the caller has read it.
fn respond(
    service: &Service,
    format: Format,
    Answer { body, warnings }: Answer,
) -> Result<Response, Problem> {
    let body = service.bodies.share_now(body.len() as u64)?.covering(body);
    let kind = format.content_type();
    let mut codes: Vec<&str> = warnings.iter().map(|[code, _]| code.as_str()).collect();
    codes.sort_unstable();
    codes.dedup();
    let codes = (!codes.is_empty()).then(|| [(WARNINGS, codes.join(", "))]);
    let headers = [(CONTENT_TYPE, kind), (VARY, "accept"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
    Ok((headers, codes, body).into_response())
}
