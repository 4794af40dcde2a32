//! A table with tenors across its header. A row is a day, a name, or one kind of quote.

use std::cmp::Reverse;

use serde_json::Value;

use super::body::is_comment;
use super::cells::Cells;
use super::dated;
use super::kinds::{is_prose, tenor};
use super::names::{PERIODS, key, look_up};
use super::source::Source;
use super::title::{Title, words};
use crate::base::Checked;
use crate::sheet;
use crate::sheet::Row;

pub struct Across<'a> {
    pub cells: Cells<'a>,
    /// The columns that have tenors, and those tenors.
    pub columns: Vec<usize>,
    pub tenors: Vec<Value>,
    pub date_column: Option<usize>,
}

/// The tenor in a header such as `1.5 Mo`, `Spread5y` or `5Y (bp)`, and the header's other words.
fn tenor_in(header: &str) -> Option<(Value, String)> {
    let written =
        |(count, period): (&str, char)| format!("{}{period}", count.replace(',', ".")).into();
    let own = header.split(['(', '[']).next()?.trim();
    tenor(own).map(|found| (written(found), String::new())).or_else(|| {
        let words = words(own);
        // Two numbers may be a forward period, or a delta.
        let mut numbers = (0..words.len()).filter(|&place| sheet::is_number(&words[place]));
        let place = numbers.next().filter(|_| numbers.next().is_none())?;
        let found = tenor(&words.get(place..place + 2)?.concat()).map(written)?;
        Some((found, words[..place].concat() + &words[place + 2..].concat()))
    })
}

/// The columns of a row that head one series of tenors. Others, such as `1D Change`, have other words.
fn tenors(row: Row) -> Vec<(usize, Value)> {
    let found: Vec<_> =
        row.filled().filter_map(|(column, cell)| Some((column, tenor_in(cell)?))).collect();
    let count = |rest: &&String| found.iter().filter(|(_, (_, own))| own == *rest).count();
    let usual =
        found.iter().map(|(_, (_, rest))| rest).take(50).min_by_key(|rest| Reverse(count(rest)));
    // Bare numbers take their unit from the corner cell, and `DGS10` beside `DGS3MO` is in years.
    let corner = row.filled().next().and_then(|(_, cell)| look_up(&PERIODS, &key(cell)));
    let bare = |cell: &str| match (corner, usual.filter(|prefix| !prefix.is_empty())) {
        (Some(period), _) => cell.parse::<f64>().ok().map(|count| format!("{count}{period}")),
        (None, prefix) => {
            key(cell).strip_prefix(prefix?)?.parse::<u8>().ok().map(|count| format!("{count}Y"))
        }
    };
    let tenor = |(column, cell): (usize, &str)| match tenor_in(cell) {
        Some((tenor, rest)) => (Some(&rest) == usual).then_some((column, tenor)),
        None => Some((column, bare(cell)?.into())),
    };
    row.filled().filter_map(tenor).collect()
}

/// The first row with several tenors, all different, and no other numbers.
pub fn header(source: Source) -> Option<usize> {
    let is_header = |&index: &usize| {
        let (row, tenors) = (source.sheet.row(index), tenors(source.sheet.row(index)));
        let is_distinct = tenors.array_windows().all(|[one, next]| one.1 != next.1);
        let is_tenor =
            |column: usize| tenors.binary_search_by_key(&column, |(own, _)| *own).is_ok();
        let has_values =
            row.filled().any(|(column, cell)| sheet::is_number(cell) && !is_tenor(column));
        !is_comment(row) && tenors.len() > 1 && is_distinct && !has_values
    };
    source.top().find(is_header)
}

impl<'a> Across<'a> {
    pub fn new(source: Source<'a>, header: usize) -> Checked<Self> {
        let cells = Cells::below(source, header)?;
        let timed = tenors(source.sheet.row(header))
            .into_iter()
            .filter(|&(column, _)| !cells.title(column).is_hidden);
        let (columns, tenors): (Vec<usize>, Vec<Value>) = timed.unzip();
        columns
            .iter()
            .zip(&tenors)
            .for_each(|(&column, tenor)| cells.take(column, tenor.as_str().unwrap_or_default()));
        let unnamed =
            || (0..*columns.first()?).find(|&column| cells.mostly(column, sheet::is_date));
        let date_column = dated::column(&cells).or_else(unnamed);
        Ok(Self { cells, columns, tenors, date_column })
    }

    pub fn keep_one_day(&mut self) -> Checked<()> {
        self.date_column.map_or(Ok(()), |column| dated::keep_one_day(column, &mut self.cells))
    }

    /// The column whose cell names one of `fields` in this row, and that field.
    pub fn label<'f>(&self, row: Row, fields: &[&'f str]) -> Option<(usize, &'f str, Title)> {
        row.filled().filter(|(_, cell)| is_prose(cell)).find_map(|(column, cell)| {
            let title = Title::of(cell);
            let field =
                fields.iter().filter_map(|field| Some((title.distance(field)?, *field))).min()?.1;
            Some((column, field, title))
        })
    }

    /// The only row. Several names, such as the entities of a file of spreads, are refused.
    pub fn only_row(&self) -> Checked<Row<'a>> {
        let cells = &self.cells;
        let mut rows = cells.rows();
        let first = rows.next().ok_or_else(|| {
            cells.source.at.refuse("comes from a file that has no rows of values")
        })?;
        let Some(second) = rows.next() else { return Ok(first) };
        for (column, _) in first.filled().filter(|(_, cell)| is_prose(cell)) {
            cells.require_one(column, "the list takes one row")?;
        }
        Err(cells.refuse(
            second,
            self.columns.first().copied().unwrap_or(0),
            "is in a second row, and the list takes one",
        ))
    }

    /// A row's value at each tenor. `power` is the unit of a column that has none.
    pub fn values(&self, row: Row, power: i32) -> Checked<Vec<Option<f64>>> {
        let value = |&column: &usize| {
            if sheet::is_missing(row.cell(column)) {
                self.cells.warn(
                    row,
                    column,
                    "cells_empty",
                    "and perhaps elsewhere, a tenor has no value.",
                );
                return Ok(None);
            }
            let own = self.cells.title(column).power;
            self.cells.scaled(row, column, if own == 0 { power } else { own }).map(Some)
        };
        self.columns.iter().map(value).collect()
    }
}
