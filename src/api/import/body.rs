//! Which rows of a file are items, and which are only remarks around them.

use super::kinds::is_prose;
use super::names;
use super::source::Source;
use crate::sheet;
use crate::sheet::Row;

/// The rows from `first` on, without comments, rules, repeats of the header, totals and footnotes.
pub fn rows(Source { sheet, at, .. }: Source, header: Option<Row>, first: usize) -> Vec<u32> {
    let mut end = sheet.height();
    let is_wide = first < end && header.unwrap_or(sheet.row(first)).filled().count() > 1;
    let is_note = |index: usize| {
        let row = sheet.row(index);
        let is_lone = row.filled().count() == 1 && row.cells().any(is_prose);
        is_lone || is_total(row, (first..index).map(|index| sheet.row(index)))
    };
    while is_wide && end > first + 1 && is_note(end - 1) {
        end -= 1;
    }
    if let Some(note) = sheet.rows().skip(end).find(|row| !is_comment(*row)) {
        let message = format_args!("the text from row {} on is taken for a footnote.", note.line);
        at.warn("rows_dropped", message);
    }
    let is_header = |row: Row| header.is_some_and(|header| header.cells().eq(row.cells()));
    let is_rule = |row: Row| {
        row.filled().all(|(_, cell)| cell.len() > 2 && cell.trim_matches(['-', '=']).is_empty())
    };
    let counts = |row: Row| !is_comment(row) && !is_header(row) && !is_rule(row);
    (first..end).filter(|&index| counts(sheet.row(index))).map(|index| index as u32).collect()
}

/// `Total` may be a company, so its row must also have gaps, or a sum of the rows above.
fn is_total<'a>(row: Row, mut above: impl Iterator<Item = Row<'a>> + Clone) -> bool {
    let size = |cell: &str| sheet::number::read(cell, 0).any();
    let is_sum = |(column, cell): (usize, &str)| {
        let sum: f64 = above.clone().filter_map(|row| size(row.cell(column))).sum();
        size(cell).is_some_and(|own| (own - sum).abs() < 1e-3 * sum.abs())
    };
    row.filled().next().is_some_and(|(_, cell)| names::word(cell, ["total"]).is_some())
        && (row.filled().any(is_sum)
            || above.all(|other| other.filled().count() > row.filled().count()))
}

/// `#7` may be a trade's id, but `# 7` starts a comment.
pub fn is_comment(row: Row) -> bool {
    row.cell(0).starts_with("# ") || (row.width() == 1 && row.cell(0).starts_with('#'))
}
