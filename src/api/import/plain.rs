//! Files of bare values: one list, or a matrix.

use serde_json::Value;

use super::body::is_comment;
use super::cells::Cells;
use super::kinds::is_prose;
use super::list::List;
use super::names;
use super::source::Source;
use crate::api::request::Form;
use crate::base::Checked;
use crate::sheet;
use crate::sheet::Row;

/// The body, from the first row that has a cell of this kind.
pub fn below_titles<'a>(source: Source<'a>, is_item: impl Fn(&str) -> bool) -> Checked<Cells<'a>> {
    let has_item = |&index: &usize| {
        !is_comment(source.sheet.row(index)) && source.sheet.row(index).cells().any(&is_item)
    };
    let first = source
        .top()
        .find(has_item)
        .ok_or_else(|| source.at.refuse("comes from a file that has no values"))?;
    let select = source.entry.at("select");
    select
        .require(source.instructions.select.is_empty(), "is for a file whose columns have names")?;
    let cells = Cells::new(source, first.checked_sub(1), first)?;
    (0..cells.titles.len()).for_each(|column| cells.take(column, "values"));
    Ok(cells)
}

pub fn values(source: Source, item: &Form) -> Checked<List> {
    let cells = below_titles(source, |cell| match item.words() {
        Some(words) => names::word(cell, words.iter().map(String::as_str)).is_some(),
        None => !cell.is_empty() && !is_prose(cell),
    })?;
    let mut list = List::default();
    let is_one_row = cells.rows().nth(1).is_none();
    cells.each(|row| {
        for (count, (column, _)) in row.filled().enumerate() {
            if count > 0 && !is_one_row {
                return Err(cells.refuse(
                    row,
                    column,
                    "is in a second column: this list must be one column or one row",
                ));
            }
            let value = cells.value(row, column, "", item)?;
            list.push(row.line, value.ok_or_else(|| cells.refuse(row, column, "is no value"))?);
        }
        Ok(())
    })?;
    list.closed(source.at)
}

/// Rows may start with a label.
pub fn matrix(source: Source) -> Checked<List> {
    let cells = below_titles(source, sheet::is_value)?;
    let mut list = List::default();
    let start = |row: Row| row.cells().position(sheet::is_value).unwrap_or(0);
    let first = cells.rows().map(start).min().unwrap_or(0);
    cells.each(|row| {
        let numbers = (first..row.width()).map(|column| cells.scaled(row, column, 0));
        list.push(row.line, Value::from(numbers.collect::<Checked<Vec<_>>>()?));
        Ok(())
    })?;
    list.closed(source.at)
}
