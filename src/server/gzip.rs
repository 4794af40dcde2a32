//! Unpacks request bodies and packs answers. tower-http's layers would do this on the threads that serve the probes.

use std::io::{self, Read, Write};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, VARY};
use axum::http::{HeaderMap, HeaderValue};
use axum::response::Response;
use flate2::Compression;
use flate2::bufread::MultiGzDecoder;
use flate2::write::GzEncoder;
use futures_util::{TryFutureExt, TryStreamExt, stream};
use tokio::task::spawn_blocking;
use tower::service_fn;

use super::accept;
use super::layer::Inner;
use crate::api::{Format, Problem};
use crate::base::{Error, Fault};

/// An answer shorter than this fits in one packet anyway.
const SHORTEST: u64 = 1024;

/// The most bytes that are packed or unpacked in one step.
const STEP_BYTES: usize = 256 << 10;

/// The quickest level that fits its codes to the text, which digits need.
const LEVEL: Compression = Compression::new(2);

/// Whether a request's body is packed.
pub fn is_packed(headers: &HeaderMap) -> Result<bool, Problem> {
    let mut is_packed = false;
    for value in headers.get_all(CONTENT_ENCODING) {
        let text = String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
        for coding in text.split(',').map(str::trim) {
            match coding {
                "gzip" | "x-gzip" if !is_packed => is_packed = true,
                "gzip" | "x-gzip" | "br" | "compress" | "deflate" | "zstd" => {
                    return Err(Problem::unknown_encoding(&text));
                }
                // Some clients name a character set here.
                _ => {}
            }
        }
    }
    Ok(is_packed)
}

/// The unpacked body, in steps, so that its reader can stop at a limit.
pub fn unpacked(body: Bytes) -> impl stream::Stream<Item = Result<Bytes, Problem>> {
    stream::try_unfold(MultiGzDecoder::new(io::Cursor::new(body)), async |mut decoder| {
        let step = spawn_blocking(move || {
            let mut chunk = Vec::new();
            let length = decoder.by_ref().take(STEP_BYTES as u64).read_to_end(&mut chunk)?;
            io::Result::Ok((length > 0).then(|| (chunk.into(), decoder)))
        });
        step.await.map_err(|_| Problem::internal())?.map_err(|error| {
            let detail = format!("has `Content-Encoding: gzip`, but cannot be unpacked: {error}");
            let problem = Problem::from(Error::Unreadable(Fault::new("", detail)));
            Problem { title: "The request cannot be unpacked".into(), ..problem }
        })
    })
}

/// The layer that packs a long answer for a caller who accepts gzip.
pub fn pack(mut inner: impl Inner) -> impl Inner {
    service_fn(move |request: Request| {
        let is_accepted = accept::gzip(request.headers());
        inner.call(request).map_ok(move |mut response| {
            if !is_worth_packing(&response) {
                return response;
            }
            let headers = response.headers_mut();
            headers.append(VARY, HeaderValue::from_static("accept-encoding"));
            if !is_accepted {
                return response;
            }
            headers.remove(CONTENT_LENGTH);
            headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
            response.map(packed)
        })
    })
}

/// A workbook is packed already.
fn is_worth_packing(response: &Response) -> bool {
    response.body().size_hint().upper().is_none_or(|length| length >= SHORTEST)
        && response
            .headers()
            .get(CONTENT_TYPE)
            .is_some_and(|kind| kind != Format::Xlsx.media_type())
}

fn packed(body: Body) -> Body {
    let start = (body.into_data_stream(), Bytes::new(), Some(GzEncoder::new(Vec::new(), LEVEL)));
    Body::from_stream(stream::try_unfold(start, async |(mut chunks, mut rest, encoder)| {
        let Some(mut encoder) = encoder else { return Ok(None) };
        let mut is_last = false;
        if rest.is_empty() {
            let next = chunks.try_next().await.map_err(io::Error::other)?;
            is_last = next.is_none();
            rest = next.unwrap_or_default();
        }
        let piece = rest.split_to(rest.len().min(STEP_BYTES));
        let step = spawn_blocking(move || {
            if is_last {
                return Ok((encoder.finish()?, None));
            }
            encoder.write_all(&piece)?;
            io::Result::Ok((std::mem::take(encoder.get_mut()), Some(encoder)))
        });
        let (output, encoder) = step.await??;
        io::Result::Ok(Some((output, (chunks, rest, encoder))))
    }))
}
