//! A refusal, as RFC 9457 writes it.

use std::fmt;

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::{Error, Fault, quoted};

/// Why a request was not answered (RFC 9457).
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Problem {
    /// A stable URI for the kind of problem.
    #[serde(rename = "type")]
    #[schema(example = "urn:sklar:problem:invalid")]
    pub kind: String,
    /// The kind of problem, in words.
    pub title: String,
    /// The HTTP status.
    pub status: u16,
    /// What went wrong with this request.
    pub detail: String,
    /// Each fault, with a pointer to its field in the request.
    pub errors: Vec<Fault>,
}

impl Problem {
    fn new(status: u16, kind: &str, title: &str, detail: String) -> Self {
        Self {
            kind: format!("urn:sklar:problem:{kind}"),
            title: title.into(),
            status,
            detail,
            errors: vec![],
        }
    }

    fn of_faults(status: u16, kind: &str, title: &str, errors: Vec<Fault>) -> Self {
        let first = errors.first().map(Fault::to_string).unwrap_or_default();
        let detail = match errors.len() {
            0 | 1 => first,
            count => format!("{first} (and {} more in `errors`)", count - 1),
        };
        Self { errors, ..Self::new(status, kind, title, detail) }
    }

    pub(crate) fn not_found(detail: String) -> Self {
        Self::new(404, "not-found", "No such route", detail)
    }

    pub(crate) fn method_not_allowed(detail: String) -> Self {
        Self::new(405, "method-not-allowed", "Wrong HTTP method", detail)
    }

    pub(crate) fn no_job(detail: String) -> Self {
        Self::new(404, "not-found", "No such job", detail)
    }

    pub(crate) fn bad_header(detail: String) -> Self {
        Self::new(400, "bad-header", "A header cannot be read", detail)
    }

    pub(crate) fn bad_query(detail: String) -> Self {
        Self::new(400, "bad-query", "A query parameter cannot be used", detail)
    }

    pub(crate) fn unauthorized() -> Self {
        let detail = "Send one of this service's keys, as `Authorization: Bearer KEY`.";
        Self::new(401, "unauthorized", "A key is needed", detail.into())
    }

    pub(crate) fn forbidden_origin() -> Self {
        let detail = "Pages of this origin may not call the service. `--allow-origins` lists those that may.";
        Self::new(403, "forbidden-origin", "The origin is not allowed", detail.into())
    }

    pub(crate) fn not_acceptable(usual: &str) -> Self {
        let detail =
            format!("`Accept` rules out {usual}, and allows no other type that is served.");
        Self::new(406, "not-acceptable", "No type of answer is acceptable", detail)
    }

    pub(crate) fn no_result(detail: &str) -> Self {
        Self::new(409, "no-result", "The job has no result", detail.into())
    }

    pub(crate) fn unknown_encoding(name: &str) -> Self {
        let detail = format!("`Content-Encoding` may only be `gzip`, but is {}.", quoted(name));
        Self::new(415, "unknown-encoding", "The body cannot be unpacked", detail)
    }

    pub(crate) fn key_reused() -> Self {
        let detail = "This `Idempotency-Key` belongs to a job with another route, body or form of answer. Use a new key.";
        Self::new(422, "idempotency-key-reused", "The key is in use", detail.into())
    }

    pub(crate) fn too_slow() -> Self {
        let detail = "The body stalled for longer than `--idle-timeout`, or came too slowly.";
        Self::new(408, "too-slow", "The request did not arrive in time", detail.into())
    }

    pub(crate) fn overloaded(cause: &str) -> Self {
        Self::new(
            503,
            "overloaded",
            "The service is overloaded",
            format!("{cause} Try again later."),
        )
    }

    pub(crate) fn unavailable(cause: &str) -> Self {
        Self::new(503, "unavailable", "The service is unavailable", format!("{cause} Try again."))
    }

    pub(crate) fn abandoned(detail: &str) -> Self {
        Self::new(500, "abandoned", "The job was given up", detail.into())
    }

    pub(crate) fn internal() -> Self {
        let detail = "This request met a bug in the service. The log has the details; other requests are unaffected.";
        Self::new(500, "internal", "Internal error", detail.into())
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Unreadable(fault) => {
                Self::of_faults(400, "unreadable", "The request is not JSON", vec![fault])
            }
            Error::TooLarge(fault) => {
                Self::of_faults(413, "too-large", "The request is past a limit", vec![fault])
            }
            Error::Invalid(faults) => {
                Self::of_faults(422, "invalid", "The request is invalid", faults)
            }
            Error::Cancelled => Self::new(
                503,
                "cancelled",
                "The request was cancelled",
                "The work was stopped before it was done.".into(),
            ),
            Error::DeadlinePassed { progress } => {
                let detail = format!(
                    "The work was stopped at {:.0}% done. Ask for less, or allow more time: `--deadline` and `--job-deadline` set the most.",
                    100.0 * progress
                );
                Self::new(504, "deadline-passed", "The deadline passed", detail)
            }
        }
    }
}

/// For a person: the title, then a line for each fault.
impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.title)?;
        if self.errors.is_empty() {
            return write!(f, ". {}", self.detail);
        }
        self.errors.iter().try_for_each(|fault| write!(f, "\n  {fault}"))
    }
}

impl std::error::Error for Problem {}
