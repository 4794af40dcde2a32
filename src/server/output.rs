//! The answer that a request wants, by its `Accept` header and its query, and how a job remembers that.

use axum::http::HeaderMap;

use super::accept;
use super::query::Query;
use crate::api::{Format, Output, Problem};

/// The greatest length of a table's name.
const LONGEST_NAME: usize = 64;

/// A table or a byte-order mark means CSV, unless `Accept` prefers another format. An `Accept` that names only
/// unknown types is disregarded, as RFC 9110 allows.
pub fn wanted(headers: &HeaderMap, query: Query) -> Result<Output, Problem> {
    let output = of_query(query)?;
    let usual = if output.table.is_some() || output.has_bom { Format::Csv } else { Format::Json };
    let suits = |format: Format| output.table.is_none() || format.has_tables();
    let ranked = Format::SERVED.into_iter().rev().filter_map(|format| {
        let preference = accept::format(headers, format).filter(|found| found.weight > 0)?;
        Some((format, (suits(format), preference, format == usual)))
    });
    let format = match ranked.max_by_key(|&(_, rank)| rank) {
        Some((format, _)) => format,
        None if accept::format(headers, usual).is_none() => usual,
        None => return Err(Problem::not_acceptable(usual.media_type())),
    };
    if !suits(format) {
        let kind = format.media_type();
        return Err(Problem::bad_query(format!(
            "`table` is for CSV or a workbook, but `Accept` asks for {kind}."
        )));
    }
    Ok(Output { format, ..output })
}

fn of_query(query: Query) -> Result<Output, Problem> {
    let name = |name: &str| (name.len() <= LONGEST_NAME).then(|| name.into());
    Ok(Output {
        format: Format::default(),
        table: query.get("table", "the name of one table", name)?,
        has_bom: query.flag("bom")?.unwrap_or(false),
    })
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
    Ok(Output {
        format: Format::of_media_type(kind).unwrap_or_default(),
        ..of_query(Query::new(Some(query)))?
    })
}
