//! Files of bare values: one list, a matrix, or the lists of a curve side by side.

use serde_json::{Map, Value};

use super::cells::{self, Cells};
use super::columns::{self, Slot};
use super::names::{self, Title};
use super::{Import, Source};
use crate::api::request::{Form, Property};
use crate::api::spelling::listed;
use crate::base::Checked;
use crate::sheet::{self, Row};

/// The body, from the first row that has a cell of this kind.
fn below_titles<'a>(source: Source<'a>, is_item: impl Fn(&str) -> bool) -> Checked<Cells<'a>> {
    let has_item = |&index: &usize| {
        !cells::is_comment(source.sheet.row(index)) && source.sheet.row(index).cells().any(&is_item)
    };
    let first = source
        .top()
        .find(has_item)
        .ok_or_else(|| source.at.refuse("comes from a file that has no values"))?;
    Ok(Cells::new(source, first.checked_sub(1), first))
}

pub fn values(source: Source, item: &Form) -> Checked<Import> {
    let cells = below_titles(source, |cell| match item.words() {
        Some(words) => names::word(cell, words.iter().map(String::as_str)).is_some(),
        None => !cell.is_empty() && !cells::is_prose(cell),
    })?;
    let (mut import, is_one_row) = (Import::default(), cells.rows().nth(1).is_none());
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
            import.push(row.line, value.ok_or_else(|| cells.refuse(row, column, "is no value"))?);
        }
        Ok(())
    })?;
    import.closed(source.at)
}

/// Rows may start with a label.
pub fn matrix(source: Source) -> Checked<Import> {
    let (cells, mut import) = (below_titles(source, sheet::is_value)?, Import::default());
    let start = |row: Row| row.cells().position(sheet::is_value).unwrap_or(0);
    let first = cells.rows().map(start).min().unwrap_or(0);
    cells.each(|row| {
        let numbers = (first..row.width()).map(|column| cells.scaled(row, column, 0));
        import.push(row.line, Value::from(numbers.collect::<Checked<Vec<_>>>()?));
        Ok(())
    })?;
    import.closed(source.at)
}

pub fn lists(source: Source, properties: &[Property]) -> Checked<Import> {
    let matches = |index: usize| {
        let titles: Vec<Title> = source.sheet.row(index).cells().map(Title::of).collect();
        let mut matches =
            columns::assign(Slot::all(None, properties, true).collect(), &titles, None);
        matches.retain(|found| !found.is_numbered && !found.columns.is_empty());
        Some((index, matches)).filter(|(_, matches)| matches.len() > 1)
    };
    let (header, matches) = source.top().find_map(matches).ok_or_else(|| {
        let names = listed(properties.iter().map(|property| property.name.as_str()));
        source.at.refuse(format_args!("comes from a file with no header that names two of {names}"))
    })?;
    let (cells, mut lists) =
        (Cells::new(source, Some(header), header + 1), vec![Vec::new(); matches.len()]);
    columns::require_distinct(&matches, &cells, source.at)?;
    cells.each(|row| {
        cells.skip_others(row, |column| columns::uses(&matches, column));
        for (found, list) in matches.iter().zip(&mut lists) {
            let (column, form) = (found.columns[0], found.slot.form);
            let value = cells.value(row, column, found.slot.name, form.item().unwrap_or(form))?;
            list.push(value.ok_or_else(|| cells.refuse(row, column, "is no value"))?);
        }
        Ok(())
    })?;
    let fields: Map<String, Value> = matches
        .iter()
        .zip(lists)
        .map(|(found, list)| (found.slot.name.into(), list.into()))
        .collect();
    Ok(Import { json: Value::Object(fields).to_string(), ..Import::default() })
}
