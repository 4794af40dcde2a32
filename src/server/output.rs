//! The answer that a request wants, by its `Accept` header and its query, and how a job remembers that.

use axum::http::HeaderMap;
use axum::http::header::ACCEPT;

use crate::api::{Format, Output, Problem};
use crate::base::quoted;

/// The greatest length of a table's name.
const LONGEST_NAME: usize = 64;

/// A table or a byte-order mark means CSV, unless `Accept` names another format.
pub fn wanted(headers: &HeaderMap, query: &str) -> Result<Output, Problem> {
    let mut output = of_query(query)?;
    let is_csv = output.table.is_some() || output.has_bom;
    output.format = accepted(headers).unwrap_or(if is_csv { Format::Csv } else { Format::Json });
    if output.table.is_some() && !output.format.has_tables() {
        let kind = output.format.media_type();
        return Err(Problem::bad_query(format!(
            "`table` is for CSV or a workbook, but `Accept` asks for {kind}."
        )));
    }
    Ok(output)
}

fn of_query(query: &str) -> Result<Output, Problem> {
    let mut output = Output::default();
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        let refuse = |expected| {
            Problem::bad_query(format!("`{name}` must be {expected}, not {}.", quoted(&value)))
        };
        match (&*name, &*value) {
            ("bom", "true" | "false") => output.has_bom = value == "true",
            ("bom", _) => return Err(refuse("true or false")),
            ("table", _) if value.len() > LONGEST_NAME || output.table.is_some() => {
                return Err(refuse("the name of one table"));
            }
            ("table", _) => output.table = Some(value.into()),
            _ => {}
        }
    }
    Ok(output)
}

/// The output as a job's record stores it: the media type, then any query.
pub fn stored(output: &Output) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.extend_pairs(output.table.iter().map(|table| ("table", table)));
    query.extend_pairs(output.has_bom.then_some(("bom", "true")));
    format!("{}?{}", output.format.media_type(), query.finish()).trim_end_matches('?').into()
}

pub fn of_stored(text: &str) -> Result<Output, Problem> {
    let (kind, query) = text.split_once('?').unwrap_or((text, ""));
    Ok(Output { format: Format::of_media_type(kind).unwrap_or_default(), ..of_query(query)? })
}

/// The first of the formats with the highest `q`, if one is named.
fn accepted(headers: &HeaderMap) -> Option<Format> {
    let ranges = headers
        .get_all(ACCEPT)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(','));
    let weighed = ranges.filter_map(|range| {
        let mut pieces = range.split(';').map(str::trim);
        let kind = pieces.next()?;
        let format = Format::of_media_type(kind);
        let weight: f32 =
            pieces.find_map(|piece| piece.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0);
        // A type that is named beats `*/*` at the same weight.
        Some((format.or((kind == "*/*").then_some(Format::Json))?, (weight, format.is_some())))
    });
    let best = weighed
        .filter(|(_, (weight, _))| *weight > 0.0)
        .reduce(|best, next| if next.1 > best.1 { next } else { best });
    best.filter(|(_, (_, is_named))| *is_named).map(|(format, _)| format)
}
