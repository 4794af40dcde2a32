//! A term sheet whose terms go down the page, each a label with its value beside it, above any table of observations.

use super::term_sheet::OWN_TERMS;
use super::title::Title;
use crate::sheet::{self, Row, Sheet, delimited};

/// Fewer labelled rows are only a title, and no term sheet has more.
const LABELS: [usize; 2] = [3, 40];

fn is_own(cell: &str) -> bool {
    let title = Title::of(cell);
    OWN_TERMS.iter().any(|term| title.means(term))
}

/// The same sheet with a column for each label, if it is such a term sheet. Its observations keep their rows and columns.
pub fn as_table(sheet: &Sheet) -> Option<Sheet> {
    let is_header =
        |row: &Row| row.filled().count() > 1 && row.filled().skip(1).any(|(_, cell)| is_own(cell));
    let top = Vec::from_iter(sheet.rows().take(LABELS[1]).take_while(|row| !is_header(row)));
    let is_term = |row: &&Row| {
        row.filled().count() > 1
            && row.filled().next().is_some_and(|(_, label)| !sheet::is_value(label))
    };
    let term = |row: &Row| {
        let mut cells = row.filled().map(|(_, cell)| cell);
        (
            cells.next().unwrap_or_default().trim_end_matches(':').to_owned(),
            Vec::from_iter(cells).join(";"),
        )
    };
    let mut terms = Vec::from_iter(top.iter().filter(is_term).map(term));
    terms.retain(|(label, value)| {
        !(["term", "field", "item"].contains(&&*label.to_lowercase())
            && value.eq_ignore_ascii_case("value"))
    });
    let header = sheet.rows().nth(top.len());
    let is_term_sheet =
        header.map_or_else(|| terms.iter().any(|(label, _)| is_own(label)), |row| is_header(&row));
    if terms.len() < LABELS[0] || !is_term_sheet {
        return None;
    }
    let width = sheet.rows().skip(top.len()).map(|row| row.width()).max().unwrap_or(0);
    let delimiter = char::from(sheet.delimiter.unwrap_or(b',')).to_string();
    let line = |row: Option<Row>, terms: Vec<&str>| {
        let cells = (0..width).filter_map(|column| Some(row?.cell(column))).chain(terms);
        Vec::from_iter(cells.map(|cell| format!("\"{}\"", cell.replace('"', "\"\""))))
            .join(&delimiter)
            + "\n"
    };
    let (labels, values): (Vec<&str>, Vec<&str>) =
        terms.iter().map(|(label, value)| (&**label, &**value)).unzip();
    let mut text =
        "\n".repeat(header.map_or(0, |row| row.line as usize - 1)) + &line(header, labels);
    let mut observations = sheet.rows().skip(top.len() + 1);
    text += &line(observations.next(), values);
    text.extend(observations.map(|row| line(Some(row), Vec::new())));
    delimited::read(text.as_bytes()).ok()
}
