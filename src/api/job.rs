//! A job, as its caller sees it.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::Problem;
use crate::base::quoted;

/// The status of a job. The last three values are final.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = JobStatus)]
pub enum Status {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

/// A request that was sent with `Prefer: respond-async`.
#[derive(Serialize, ToSchema)]
#[schema(as = Job)]
pub struct JobView<'a> {
    /// The job's id, which is the last segment of its `Location`.
    pub id: &'a str,
    /// The route that the job was sent to.
    #[schema(example = "/v1/cva")]
    pub path: String,
    /// The job's status.
    pub status: Status,
    /// The share of the work that is done, from 0 to 1.
    pub progress: f64,
    /// The answer, once the job has succeeded. A table or a plot requested by `Accept` is a string, and a workbook is a
    /// base64 string.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required = false)]
    pub result: Option<Value>,
    /// The reason, once the job has failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Problem>)]
    pub problem: Option<&'a Value>,
}

/// Some of the caller's jobs.
#[derive(Serialize, ToSchema)]
pub struct JobList<'a> {
    /// The jobs, newest first, without their results and problems.
    pub jobs: Vec<JobView<'a>>,
    /// If there may be more jobs, the value of `after` that lists them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<&'a str>,
}

impl JobView<'_> {
    /// The JSON that goes before a result and after it, so that the result can be streamed between them.
    pub fn around_result(&self) -> [Vec<u8>; 2] {
        let mut before = serde_json::to_vec(self).unwrap_or_default();
        before.pop();
        before.extend(br#","result":"#);
        [before, b"}".into()]
    }
}

pub fn no_such_job(id: &str) -> Problem {
    Problem::no_job(format!(
        "There is no job {} for this key. It may have expired, or been freed.",
        quoted(id)
    ))
}
