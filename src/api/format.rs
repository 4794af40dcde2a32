//! The forms in which an answer can be had.

use serde::Serialize;
use serde_json::value::RawValue;

use super::request::Node;
use super::views::{Exchange, View};
use crate::base::{Context, Error, Result};
use crate::report::Table;

/// A report shows at most so many rows, and echoes a request of at most this size.
const REPORTED_ROWS: usize = 1000;
const REPORTED_REQUEST_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Format {
    #[default]
    Json,
    Csv,
    Svg,
    /// An aligned table, for a terminal of this width.
    Text(usize),
    /// All that the workbench shows, from one calculation.
    Report,
}

/// A body, and the warnings that it has no room for.
#[derive(Default)]
pub struct Answer {
    pub body: Vec<u8>,
    /// Codes and messages.
    pub warnings: Vec<[String; 2]>,
}

#[derive(Serialize)]
struct Report<'a> {
    answer: &'a RawValue,
    /// With its files in it.
    request: Option<&'a RawValue>,
    table: Table,
    row_count: usize,
    csv: String,
    plot: String,
}

impl Format {
    /// Those that `Accept` can ask for, the default first.
    const SERVED: [Self; 4] = [Self::Json, Self::Csv, Self::Svg, Self::Report];

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::Csv => "text/csv",
            Self::Svg => "image/svg+xml",
            Self::Text(_) => "text/plain",
            Self::Report => "application/vnd.sklar.report+json",
        }
    }

    pub fn of_media_type(name: &str) -> Option<Self> {
        Self::SERVED.into_iter().find(|format| format.media_type().eq_ignore_ascii_case(name))
    }

    /// A body in this format as JSON text, in which a table or a plot is a string.
    pub fn as_json(self, body: Vec<u8>) -> Vec<u8> {
        match self {
            Self::Json | Self::Report => body,
            _ => serde_json::to_vec(&String::from_utf8_lossy(&body)).unwrap_or_default(),
        }
    }

    pub(super) fn render(
        self,
        view: View,
        request: &str,
        answer: Vec<u8>,
        context: &Context,
    ) -> Result<Answer> {
        let exchange = Exchange {
            request: Node(request),
            answer: serde_json::from_slice(&answer).map_err(unwritable)?,
            context,
        };
        let body = match self {
            Self::Json => answer,
            Self::Csv => view.table(&exchange).csv().map_err(unwritable)?,
            Self::Svg => view.figure(&exchange).svg().into(),
            Self::Text(width) => {
                (view.table(&exchange).text(width) + &view.summary(&exchange)).into()
            }
            Self::Report => {
                let mut table = view.table(&exchange);
                let (csv, row_count) = (table.csv().map_err(unwritable)?, table.rows.len());
                table.rows.truncate(REPORTED_ROWS);
                let report = Report {
                    answer: serde_json::from_slice(&answer).map_err(unwritable)?,
                    request: (request.len() <= REPORTED_REQUEST_BYTES)
                        .then(|| exchange.request.read())
                        .flatten(),
                    table,
                    row_count,
                    csv: String::from_utf8(csv).map_err(unwritable)?,
                    plot: view.figure(&exchange).svg(),
                };
                serde_json::to_vec(&report).map_err(unwritable)?
            }
        };
        context.poll()?;
        let warning = |warning: &serde_json::Value| {
            ["code", "message"].map(|name| warning[name].as_str().unwrap_or_default().into())
        };
        Ok(Answer { body, warnings: exchange.warnings().iter().map(warning).collect() })
    }
}

fn unwritable(error: impl std::fmt::Display) -> Error {
    Error::invalid("", format!("has an answer that cannot be written in this form: {error}"))
}
