//! The output formats of an answer.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::value::RawValue;

use super::request::Node;
use super::views::{self, Exchange, View};
use crate::base::{Context, Error, Result};
use crate::report::{Table, workbook};

/// The most rows that a report shows, and the largest request that it echoes.
const REPORTED_ROWS: usize = 1000;
const REPORTED_REQUEST_BYTES: usize = 2 << 20;

/// The memory that one cell takes while a workbook is written.
const BYTES_A_CELL: f64 = 250.0;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Format {
    #[default]
    Json,
    Csv,
    Svg,
    Xlsx,
    /// An aligned table, for a terminal of this width.
    Text(usize),
    /// All that the workbench shows, from one calculation.
    Report,
}

/// The form of an answer, and the part of it that is wanted.
#[derive(Clone, Debug, Default)]
pub struct Output {
    pub format: Format,
    /// The table to return. If `None`, a workbook has every table, and other formats have the main one.
    pub table: Option<String>,
    /// Whether CSV starts with a byte-order mark, by which Excel knows UTF-8.
    pub has_bom: bool,
}

/// A response body, and the warnings that its format cannot hold.
#[derive(Default)]
pub struct Answer {
    pub body: Vec<u8>,
    /// The code and the message of each warning.
    pub warnings: Vec<[String; 2]>,
}

#[derive(Serialize)]
struct Report<'a> {
    answer: &'a RawValue,
    /// The request, with the contents of its files filled in.
    request: Option<&'a RawValue>,
    table: Table,
    row_count: usize,
    csv: String,
    plot: String,
}

impl Format {
    /// The formats that `Accept` can ask for, with the default first.
    pub const SERVED: [Self; 5] = [Self::Json, Self::Csv, Self::Svg, Self::Xlsx, Self::Report];

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::Csv => "text/csv",
            Self::Svg => "image/svg+xml",
            Self::Xlsx => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
            Self::Text(_) => "text/plain",
            Self::Report => "application/vnd.sklar.report+json",
        }
    }

    pub fn content_type(self) -> &'static str {
        if self == Self::Csv { "text/csv; charset=utf-8" } else { self.media_type() }
    }

    pub fn of_media_type(name: &str) -> Option<Self> {
        Self::SERVED.into_iter().find(|format| format.media_type().eq_ignore_ascii_case(name))
    }

    /// A body in this format as JSON text, in which a table or a plot is a string, and a workbook is in base64.
    pub fn as_json(self, body: Vec<u8>) -> Vec<u8> {
        match self {
            _ if self.is_json() => body,
            Self::Xlsx => format!("\"{}\"", BASE64_STANDARD.encode(body)).into(),
            _ => serde_json::to_vec(&String::from_utf8_lossy(&body)).unwrap_or_default(),
        }
    }

    /// Undoes [`Self::as_json`] for a piece of the text between its quotes. It leaves in `text` what is incomplete.
    pub fn take_from_json(self, text: &mut Vec<u8>) -> Vec<u8> {
        if self == Self::Xlsx {
            let whole = text.drain(..text.len() / 4 * 4);
            return BASE64_STANDARD.decode(whole.as_slice()).unwrap_or_default();
        }
        let mut body = Vec::with_capacity(text.len());
        let mut rest = &text[..];
        loop {
            let length = match rest {
                [b'\\', b'u', ..] => 6,
                [b'\\', ..] => 2,
                _ => rest.iter().position(|&byte| byte == b'\\').unwrap_or(rest.len()),
            };
            if rest.is_empty() || length > rest.len() {
                break;
            }
            let piece;
            (piece, rest) = rest.split_at(length);
            if piece[0] == b'\\' {
                // serde_json escapes only ASCII characters.
                let escape = serde_json::from_slice::<char>(&[b"\"", piece, b"\""].concat());
                body.extend(escape.map(|character| character as u8));
            } else {
                body.extend(piece);
            }
        }
        *text = rest.into();
        body
    }

    /// Whether a body in this format is JSON already.
    pub fn is_json(self) -> bool {
        matches!(self, Self::Json | Self::Report)
    }

    pub fn has_tables(self) -> bool {
        !matches!(self, Self::Json | Self::Svg)
    }
}

impl Output {
    pub(super) fn render(
        &self,
        view: View,
        request: &str,
        answer: Vec<u8>,
        context: &Context,
    ) -> Result<Answer> {
        let exchange = Exchange {
            request: Node(request),
            answer: views::parse(&answer, context).map_err(unwritable)?,
            context,
        };
        let table = || view.named_table(self.table.as_deref().unwrap_or(view.name), &exchange);
        let body = match self.format {
            Format::Json => answer,
            Format::Csv => {
                let csv = table()?.csv(context).map_err(unwritable)?;
                if self.has_bom { [BYTE_ORDER_MARK, &csv].concat() } else { csv }
            }
            Format::Svg => view.figure(&exchange).svg().into(),
            Format::Xlsx => self.workbook(view, &exchange)?,
            Format::Text(width) => {
                (table()?.text(width, context) + &view.summary(&exchange)).into()
            }
            Format::Report => {
                let mut table = table()?;
                let csv = table.csv(context).map_err(unwritable)?;
                let row_count = table.rows.len();
                table.rows.truncate(REPORTED_ROWS);
                let plot = view.figure(&exchange).svg();
                context.poll()?;
                let report = Report {
                    answer: serde_json::from_slice(&answer).map_err(unwritable)?,
                    request: (request.len() <= REPORTED_REQUEST_BYTES)
                        .then(|| exchange.request.read())
                        .flatten(),
                    table,
                    row_count,
                    csv: String::from_utf8(csv).map_err(unwritable)?,
                    plot,
                };
                context.poll()?;
                serde_json::to_vec(&report).map_err(unwritable)?
            }
        };
        let warning = |warning: &serde_json::Value| {
            ["code", "message"].map(|name| warning[name].as_str().unwrap_or_default().into())
        };
        Ok(Answer { body, warnings: exchange.warnings().iter().map(warning).collect() })
    }

    fn workbook(&self, view: View, exchange: &Exchange) -> Result<Vec<u8>> {
        let names =
            self.table.as_deref().map_or_else(|| view.table_names(exchange), |name| vec![name]);
        let named = |name: &str| Ok((name.into(), view.named_table(name, exchange)?));
        let tables: Vec<(String, Table)> = names.into_iter().map(named).collect::<Result<_>>()?;
        let cells: usize =
            tables.iter().map(|(_, table)| table.columns.len() * table.rows.len()).sum();
        exchange.context.claim_memory(BYTES_A_CELL * cells as f64, "")?;
        workbook(&tables, exchange.context).map_err(unwritable)
    }
}

fn unwritable(error: impl std::fmt::Display) -> Error {
    Error::invalid("", format!("has an answer that cannot be written in this form: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_comes_back_from_its_json_in_pieces_of_any_size() {
        let body = "\u{feff}id,\"é\\u\"\t\u{1}\u{1f}\u{8}/€\r\n\\".as_bytes();
        for format in [Format::Csv, Format::Xlsx] {
            let json = format.as_json(body.into());
            for size in 1..=json.len() {
                let mut text = Vec::new();
                let pieces = json[1..json.len() - 1].chunks(size).flat_map(|piece| {
                    text.extend(piece);
                    format.take_from_json(&mut text)
                });
                assert_eq!(Vec::from_iter(pieces), body, "{format:?} by {size}");
            }
        }
    }
}
