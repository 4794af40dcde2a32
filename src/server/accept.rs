//! Reads `Accept` and `Accept-Encoding`, with their wildcards and weights (RFC 9110, section 12.5).

use std::cmp::Reverse;

use axum::http::header::{ACCEPT, ACCEPT_ENCODING};
use axum::http::{HeaderMap, HeaderName};

use crate::api::Format;

/// How much a caller wants something. The fields are compared in their order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Preference {
    /// The weight in thousandths. Zero rules the thing out.
    pub weight: u16,
    /// A range that names the thing is more specific than one with a wildcard.
    specificity: u8,
    place: Reverse<usize>,
}

/// The preference in the most specific of a header's ranges that matches.
fn preference(
    headers: &HeaderMap,
    name: HeaderName,
    specificity: impl Fn(&str) -> Option<u8>,
) -> Option<Preference> {
    let values = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    let weight = |parameter: &str| {
        let (name, value) = parameter.split_once('=')?;
        value.trim().parse::<f32>().ok().filter(|_| name.trim().eq_ignore_ascii_case("q"))
    };
    let read = |(place, range): (usize, &str)| {
        let mut pieces = range.split(';');
        Some(Preference {
            specificity: specificity(pieces.next()?.trim())?,
            weight: (1000.0 * pieces.find_map(weight).unwrap_or(1.0).min(1.0)).round() as u16,
            place: Reverse(place),
        })
    };
    let matches = values.flat_map(|value| value.split(',')).enumerate().filter_map(read);
    matches.max_by_key(|found| (found.specificity, *found))
}

/// `None` if `Accept` says nothing of the format. No wildcard covers the workbench's own format.
pub fn format(headers: &HeaderMap, format: Format) -> Option<Preference> {
    let kind = format.media_type();
    preference(headers, ACCEPT, |range| match range.strip_suffix("/*") {
        None => range.eq_ignore_ascii_case(kind).then_some(2),
        Some(_) if format == Format::Report => None,
        Some("*") => Some(0),
        Some(family) => family.eq_ignore_ascii_case(kind.split('/').next()?).then_some(1),
    })
}

/// Whether the caller takes gzip, and does not prefer the body as it is.
pub fn gzip(headers: &HeaderMap) -> bool {
    let weight = |coding: &str| {
        let matches = |range: &str| match range {
            "*" => Some(0),
            _ => range.eq_ignore_ascii_case(coding).then_some(1),
        };
        preference(headers, ACCEPT_ENCODING, matches).map_or(0, |found| found.weight)
    };
    headers.contains_key(ACCEPT_ENCODING) && weight("gzip") >= weight("identity").max(1)
}
