//! The routes below `/v1/`: the operations, batches and jobs.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{FromRequestParts, Path, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, LOCATION, VARY, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use tower::ServiceBuilder;
use tracing::Instrument;

use super::access::Caller;
use super::jobs::{Jobs, Record, worker};
use super::limits::Received;
use super::problems::Refusal;
use super::scheduler::Task;
use super::upload::Upload;
use super::{Service, access, layer, life, limits, observe, output};
use crate::api;
use crate::api::{Answer, ENDPOINTS, Endpoint, Format, Problem, batch};
use crate::base::{Error, Fault};

pub const WARNINGS: HeaderName = HeaderName::from_static("sklar-warnings");

/// A batch of up to this many items has the priority of a request. A larger one has the priority of a job.
const SMALL_BATCH: usize = 32;

type Outcome = Result<Response, Refusal>;

pub fn router(service: &Arc<Service>) -> Router<Arc<Service>> {
    let batch = async |visit: Visit| Ok::<_, Refusal>(visit.batch().await?);
    let mut posts = Router::new().route("/v1/batch", post(batch));
    for endpoint in ENDPOINTS.iter() {
        let operation =
            async move |visit: Visit| Ok::<_, Refusal>(visit.operation(endpoint).await?);
        posts = posts.route(&endpoint.route(), post(operation));
    }
    let limits = layer::of(service, limits::receive);
    let jobs = Router::new().route("/v1/jobs/{id}", get(job).delete(cancel));
    posts
        .route_layer(ServiceBuilder::new().layer(access::keys(service.clone())).layer(limits))
        .merge(jobs.route_layer(access::keys(service.clone())))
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
    /// Whether the request has `Prefer: respond-async` (RFC 7240).
    fn prefers_a_job(&self) -> bool {
        let values = self.headers.get_all("prefer").iter().filter_map(|value| value.to_str().ok());
        values
            .flat_map(|value| value.split([',', ';']))
            .any(|word| word.trim().eq_ignore_ascii_case("respond-async"))
    }

    fn task(&self) -> Task {
        let settings = &self.service.settings;
        Task::new(&settings.work.sizes, settings.requests.deadline, self.deadline)
    }

    async fn operation(mut self, endpoint: &'static Endpoint) -> Result<Response, Problem> {
        let output = output::wanted(&self.headers, self.uri.query().unwrap_or_default())?;
        let upload = Upload::new(&self.headers, std::mem::take(&mut self.body), output);
        let format = upload.output.format;
        if self.prefers_a_job() {
            let mut record = Record::new(endpoint.name, &output::stored(&upload.output), 1);
            record.boundary = upload.boundary;
            return Box::pin(self.submit(record, vec![upload.body])).await;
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
        let items = service.split(&task, body, most).await?;
        if self.prefers_a_job() {
            let bodies = batch::parts(&items, service.jobs.most_parts());
            return self
                .submit(Record::new(batch::NAME, Format::Json.media_type(), bodies.len()), bodies)
                .await;
        }
        let full = || Problem::overloaded("Too many batches are under way.");
        task.is_background = items.len() > SMALL_BATCH;
        let _place =
            task.is_background.then(|| service.batches.try_take().ok_or_else(full)).transpose()?;
        let body = service.answer_all(&task, items).await;
        respond(service, Format::Json, Answer { body, warnings: Vec::new() })
    }

    fn require_room_in_process(&self, bodies: &[Bytes]) -> Result<(), Problem> {
        let room = self.service.settings.work.jobs.job_memory;
        if bodies.iter().map(Bytes::len).sum::<usize>() as u64 > room.as_u64() {
            let detail = format!("is larger than the {room} that all jobs share (`--job-memory`)");
            return Err(Error::TooLarge(Fault::new("", detail)).into());
        }
        // The job would end with the process.
        if self.service.life.unready.is_cancelled() { Err(life::stopping()) } else { Ok(()) }
    }

    async fn submit(&self, mut record: Record, bodies: Vec<Bytes>) -> Result<Response, Problem> {
        let id = Jobs::new_id();
        let service = self.service.clone();
        if !service.jobs.is_shared {
            self.require_room_in_process(&bodies)?;
        }
        record.owner = self.caller.mark(&id);
        record.request_id = observe::id_of(&self.headers).into();
        record.deadline = self.deadline.map(|deadline| deadline.as_secs_f64());
        let store = async move {
            service.jobs.submit(&id, &record, bodies).await?;
            service.metrics.count_job("submitted");
            tracing::info!(job = id, "stored a job");
            for _ in record.parts.iter().filter(|_| !service.jobs.is_shared) {
                tokio::spawn(worker::work_once(service.clone()));
            }
            let headers = [
                (LOCATION.as_str(), format!("/v1/jobs/{id}")),
                ("preference-applied", "respond-async".into()),
            ];
            Ok((StatusCode::ACCEPTED, headers, show(&service, &id, &record).await?).into_response())
        };
        // Store the job on its own task, so that a caller who hangs up cannot leave it half stored.
        self.service
            .life
            .work
            .spawn(store.in_current_span())
            .await
            .map_err(|_| Problem::internal())?
    }
}

/// Sends an answer, which counts against the memory for bodies until the caller has read it.
fn respond(
    service: &Service,
    format: Format,
    Answer { body, warnings }: Answer,
) -> Result<Response, Problem> {
    let body = service.bodies.share_now(body.len() as u64)?.covering(body);
    let kind = if format == Format::Csv { "text/csv; charset=utf-8" } else { format.media_type() };
    let mut codes: Vec<&str> = warnings.iter().map(|[code, _]| code.as_str()).collect();
    codes.sort_unstable();
    codes.dedup();
    let codes = (!codes.is_empty()).then(|| [(WARNINGS, codes.join(", "))]);
    let headers = [(CONTENT_TYPE, kind), (VARY, "accept"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
    Ok((headers, codes, body).into_response())
}

/// Finds the caller's job. A job that belongs to another key is reported as not found.
async fn owned(service: &Service, caller: Caller, id: &str) -> Result<Record, Problem> {
    let record = service.jobs.find(id).await?;
    record.filter(|record| record.owner == caller.mark(id)).ok_or_else(|| api::no_such_job(id))
}

async fn show(service: &Service, id: &str, record: &Record) -> Result<Response, Problem> {
    let body = service.jobs.view(id, record, &service.bodies).await?;
    Ok(([(CONTENT_TYPE, "application/json"), (CACHE_CONTROL, "no-store")], body).into_response())
}

async fn job(
    State(service): State<Arc<Service>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Outcome {
    let record = owned(&service, caller, &id).await?;
    Ok(show(&service, &id, &record).await?)
}

async fn cancel(
    State(service): State<Arc<Service>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Outcome {
    let earlier = owned(&service, caller, &id).await?;
    let record = service.jobs.cancel(&id).await.map_err(Problem::from)?;
    Ok(show(&service, &id, &record.unwrap_or(earlier)).await?)
}
