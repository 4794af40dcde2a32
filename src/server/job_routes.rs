//! The routes below `/v1/jobs`.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequestParts, Path, RawQuery, State};
use axum::http::HeaderName;
use axum::http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json, Router};
use futures_util::TryStreamExt;

use super::jobs::{Chunks, Content, Jobs, Record};
use super::keys::Caller;
use super::problems::{self, Refusal};
use super::query::Query;
use super::{Service, connections, output};
use crate::api::{self, Format, JobList, JobView, Problem, Status};

/// The usual and the greatest number of jobs on a page.
const USUAL_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;

const NO_STORE: [(HeaderName, &str); 1] = [(CACHE_CONTROL, "no-store")];

type Outcome = Result<Response, Refusal>;

pub fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/v1/jobs", get(list))
        .route("/v1/jobs/{id}", get(show).delete(cancel))
        .route("/v1/jobs/{id}/result", get(result))
}

/// A job's state, without its result.
pub fn state(id: &str, record: &Record) -> Response {
    (NO_STORE, Json(record.view(id))).into_response()
}

/// The caller's job that the path names. Anybody else's is reported as not found.
struct OwnJob {
    service: Arc<Service>,
    id: String,
    record: Record,
}

impl FromRequestParts<Arc<Service>> for OwnJob {
    type Rejection = Refusal;

    async fn from_request_parts(
        parts: &mut Parts,
        service: &Arc<Service>,
    ) -> Result<Self, Refusal> {
        let Path(id) = Path::<String>::from_request_parts(parts, service)
            .await
            .map_err(|_| api::no_such_route(parts.uri.path()))?;
        let caller = parts.extensions.get().ok_or_else(Problem::internal)?;
        let record = service.jobs.find_own(caller, &id).await.map_err(Problem::from)?;
        let record = record.ok_or_else(|| api::no_such_job(&id))?;
        Ok(Self { service: service.clone(), id, record })
    }
}

impl OwnJob {
    async fn result(&self) -> Result<Content, Problem> {
        self.service.jobs.result(&self.record).await?.ok_or_else(|| api::no_such_job(&self.id))
    }

    async fn view(&self, has_result: bool) -> Result<Response, Problem> {
        if !has_result || self.record.status() != Status::Succeeded {
            return Ok(state(&self.id, &self.record));
        }
        let [before, after] = self.record.view(&self.id).around_result().map(Content::of);
        let whole = Content::joined([before, self.result().await?, after]);
        self.stream(Format::Json, whole.chunks, Some(whole.length))
    }

    /// If the store fails midway, the connection is closed before the body's end, so no caller takes a part for all.
    fn stream(
        &self,
        format: Format,
        chunks: Chunks,
        length: Option<u64>,
    ) -> Result<Response, Problem> {
        let exchange = self.service.connections.start_long_exchange()?;
        let body = Body::from_stream(chunks.map_err(Problem::from));
        let kind = [(CONTENT_TYPE, format.content_type()), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
        let length = length.map(|length| [(CONTENT_LENGTH, length)]);
        Ok(connections::until_sent((NO_STORE, kind, length, body).into_response(), exchange))
    }
}

async fn show(RawQuery(query): RawQuery, job: OwnJob) -> Outcome {
    let has_result = Query::new(query.as_deref()).flag("result")?.unwrap_or(true);
    Ok(job.view(has_result).await?)
}

/// What the request would have got if it had waited.
async fn result(job: OwnJob) -> Outcome {
    let view = job.record.view(&job.id);
    if let Some(problem) = view.problem {
        return Ok(problems::stored(problem));
    }
    match view.status {
        Status::Succeeded => {}
        Status::Cancelled => Err(Problem::no_result("The job was cancelled."))?,
        _ => Err(Problem::no_result("The job has not finished. Ask again later."))?,
    }
    let format = output::of_stored(&job.record.accept)?.format;
    let content = job.result().await?;
    if format.is_json() {
        return Ok(job.stream(format, content.chunks, Some(content.length))?);
    }
    Ok(job.stream(format, content.decoded(format), None)?)
}

async fn cancel(RawQuery(query): RawQuery, mut job: OwnJob) -> Outcome {
    let query = Query::new(query.as_deref());
    let is_freed = query.flag("free")?.unwrap_or(false);
    let has_result = query.flag("result")?.unwrap_or(true) && !is_freed;
    let work = job.service.life.work.clone();
    let cancel = async move {
        let OwnJob { service, id, record } = &mut job;
        let latest = if is_freed {
            service.jobs.free(id, record).await
        } else {
            service.jobs.cancel(id).await
        };
        latest.map(|latest| OwnJob { record: latest.unwrap_or(job.record), ..job })
    };
    // On a task of its own, so that a caller who hangs up cannot leave the job half removed.
    let job = work.spawn(cancel).await.map_err(|_| Problem::internal())?.map_err(Problem::from)?;
    Ok(job.view(has_result).await?)
}

async fn list(
    State(service): State<Arc<Service>>,
    Extension(caller): Extension<Caller>,
    RawQuery(query): RawQuery,
) -> Outcome {
    let query = Query::new(query.as_deref());
    let limit =
        query.get("limit", &format!("a whole number from 1 to {LARGEST_PAGE}"), |text| {
            text.parse().ok().filter(|limit| (1..=LARGEST_PAGE).contains(limit))
        })?;
    let after =
        query.get("after", "a job's id", |id| Jobs::is_id(id).then(|| id.to_lowercase()))?;
    let page = service.jobs.list(&caller, limit.unwrap_or(USUAL_PAGE), after.as_deref()).await;
    let page = page.map_err(Problem::from)?;
    let jobs = page.jobs.iter().map(|(id, record)| JobView { problem: None, ..record.view(id) });
    Ok((NO_STORE, Json(JobList { jobs: jobs.collect(), next: page.next.as_deref() }))
        .into_response())
}
