//! Why a request got no answer.

use std::fmt;

use serde::Serialize;
use utoipa::ToSchema;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// One thing wrong with a request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Fault {
    /// The faulty field, as a JSON Pointer into the request. It is empty for the request as a whole.
    pub pointer: String,
    /// What is wrong there, and what was expected.
    pub detail: String,
}

impl Fault {
    #[doc(hidden)]
    pub fn new(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { pointer: pointer.into(), detail: detail.into() }
    }

    /// Whether it points at this part of the request, or into it.
    #[doc(hidden)]
    pub fn is_inside(&self, pointer: &str) -> bool {
        self.pointer
            .strip_prefix(pointer)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

/// Writes a sentence with the pointer as its subject. The caller's control characters are escaped.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.pointer.as_str() {
            "" => write!(f, "The request {}", self.detail),
            pointer => write!(f, "{} {}", pointer.escape_debug(), self.detail),
        }
    }
}

#[derive(Debug)]
pub enum Error {
    /// The body is not JSON.
    Unreadable(Fault),
    /// It is readable, but wrong or unsolvable.
    Invalid(Vec<Fault>),
    /// It is past a limit on size or work.
    TooLarge(Fault),
    /// The deadline passed with this share of the work done.
    DeadlinePassed { progress: f64 },
    /// The caller no longer wants the answer.
    Cancelled,
}

impl Error {
    pub fn invalid(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::Invalid(vec![Fault::new(pointer, detail)])
    }
}
