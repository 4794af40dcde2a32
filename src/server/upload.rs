//! What a request's headers say of its body.

use std::convert::Infallible;

use axum::body::Bytes;
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use futures_util::{FutureExt, stream};

use crate::api::{Attachment, Call, Output};
use crate::base::{Error, Fault, Result};

/// The part that has the JSON.
const REQUEST_PART: &str = "request";

/// A file for each of the most assets that a request may have, and then some.
const MAX_PARTS: usize = 1000;

#[derive(Clone)]
pub struct Upload {
    pub body: Bytes,
    /// What separates the parts of a `multipart/form-data` body.
    pub boundary: Option<String>,
    pub output: Output,
}

impl Upload {
    /// Any other content type is JSON: plain `curl -d` calls everything a form.
    pub fn new(headers: &HeaderMap, body: Bytes, output: Output) -> Self {
        let content_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let is_multipart = |kind: &&str| {
            kind.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("multipart/"))
        };
        let boundary =
            content_type.filter(is_multipart).and_then(|kind| multer::parse_boundary(kind).ok());
        Self { body, boundary, output }
    }

    pub fn call(&self) -> Result<Call> {
        let Self { body, boundary, output } = self.clone();
        let Some(boundary) = boundary else {
            return Ok(Call { request: body, files: Vec::new(), output });
        };
        let unreadable = |cause: String| {
            Error::Unreadable(Fault::new("", format!("is not a whole multipart form: {cause}")))
        };
        // The body is all there, so nothing waits.
        let parts = parts(body, boundary)
            .now_or_never()
            .ok_or_else(|| unreadable("it ends early".into()))?;
        let parts = parts
            .map_err(|error| unreadable(error.to_string().escape_debug().take(200).collect()))?;
        if parts.len() > MAX_PARTS {
            return Err(Error::TooLarge(Fault::new(
                "",
                format!("has more than {MAX_PARTS} parts"),
            )));
        }
        let (mut requests, files): (Vec<_>, _) =
            parts.into_iter().partition(|part| part.name == REQUEST_PART);
        if requests.len() > 1 {
            return Err(Error::invalid("", "has two parts named `request`: send one"));
        }
        Ok(Call {
            request: requests.pop().map_or(Bytes::from_static(b"{}"), |part| part.content),
            files,
            output,
        })
    }
}

async fn parts(body: Bytes, boundary: String) -> multer::Result<Vec<Attachment>> {
    let mut form = multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let mut parts = Vec::new();
    while parts.len() <= MAX_PARTS
        && let Some(part) = form.next_field().await?
    {
        let name = part.name().unwrap_or_default().to_owned();
        let content = part.bytes().await?;
        parts.push(Attachment { name, content });
    }
    Ok(parts)
}
