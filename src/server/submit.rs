//! Turns a POST with `Prefer: respond-async` into a job.

use std::sync::Arc;

use axum::http::header::LOCATION;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};
use tokio::task::spawn_blocking;
use tracing::Instrument;

use super::jobs::{Idempotency, Submission, worker};
use super::keys::hex;
use super::upload::Upload;
use super::{Service, job_routes, life, output};
use crate::api::Problem;
use crate::base::{Error, Fault};

const LONGEST_KEY: usize = 255;

/// Whether the request has `Prefer: respond-async` (RFC 7240).
pub fn is_preferred(headers: &HeaderMap) -> bool {
    let values = headers.get_all("prefer").iter().filter_map(|value| value.to_str().ok());
    values
        .flat_map(|value| value.split([',', ';']))
        .any(|word| word.trim().eq_ignore_ascii_case("respond-async"))
}

/// The request's `Idempotency-Key`, if it has one, with what a repetition must match.
pub async fn idempotency(
    headers: &HeaderMap,
    path: &'static str,
    upload: Upload,
) -> Result<Option<Idempotency>, Problem> {
    let Some(value) = headers.get("idempotency-key") else { return Ok(None) };
    let key = value.to_str().unwrap_or_default().trim_matches('"');
    if !(1..=LONGEST_KEY).contains(&key.len()) {
        let detail = format!("`Idempotency-Key`: expected 1 to {LONGEST_KEY} ASCII characters.");
        return Err(Problem::bad_header(detail));
    }
    let fingerprint = spawn_blocking(move || fingerprint(path, &upload));
    let fingerprint = fingerprint.await.map_err(|_| Problem::internal())?;
    Ok(Some(Idempotency { key: key.into(), fingerprint }))
}

/// A form counts by its parts, since a client draws a new boundary each time that it sends one.
fn fingerprint(path: &str, upload: &Upload) -> String {
    let mut digest = Sha256::new();
    let mut add = |piece: &[u8]| digest.update(Sha256::digest(piece));
    add(path.as_bytes());
    add(output::stored(&upload.output).as_bytes());
    let call = upload.call().ok();
    add(call.as_ref().map_or(&upload.body, |call| &call.request));
    for file in call.iter().flat_map(|call| &call.files) {
        add(file.name.as_bytes());
        add(&file.content);
    }
    hex(&digest.finalize())
}

pub async fn submit(service: &Arc<Service>, submission: Submission) -> Result<Response, Problem> {
    if !service.jobs.is_shared {
        require_room_in_process(service, &submission)?;
    }
    let work = &service.life.work;
    let service = service.clone();
    let store = async move {
        let job = service.jobs.submit(&submission).await?;
        if job.is_new {
            service.metrics.count_job("submitted");
            tracing::info!(job = job.id, "stored a job");
        }
        if !service.jobs.is_shared {
            worker::wake(&service);
        }
        let headers = [
            (LOCATION.as_str(), format!("/v1/jobs/{}", job.id)),
            ("preference-applied", "respond-async".into()),
        ];
        Ok((StatusCode::ACCEPTED, headers, job_routes::state(&job.id, &job.record)).into_response())
    };
    // On a task of its own, so that a caller who hangs up cannot leave the job half stored.
    work.spawn(store.in_current_span()).await.map_err(|_| Problem::internal())?
}

fn require_room_in_process(service: &Service, submission: &Submission) -> Result<(), Problem> {
    let room = service.settings.work.jobs.job_memory;
    if submission.bodies.iter().map(|body| body.len() as u64).sum::<u64>() > room.as_u64() {
        let detail = format!("is larger than the {room} that all jobs share (`--job-memory`)");
        return Err(Error::TooLarge(Fault::new("", detail)).into());
    }
    // The job would end with the process.
    if service.life.unready.is_cancelled() { Err(life::stopping()) } else { Ok(()) }
}
