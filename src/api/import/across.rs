//! A table with tenors across its header. A row is a day, a name, or one kind of quote.

use serde_json::Value;

use super::body::is_comment;
use super::cells::Cells;
use super::dated;
use super::source::Source;
use super::title::{Title, words};
use super::values::{is_prose, tenor};
use crate::base::Checked;
use crate::sheet::{self, Row};

pub struct Across<'a> {
    pub cells: Cells<'a>,
    /// The columns that have tenors, and those tenors.
    pub columns: Vec<usize>,
    pub tenors: Vec<Value>,
    pub date_column: Option<usize>,
}

/// The tenor of a header such as `1.5 Mo`, `Spread5y` or `5Y (bp)`.
fn tenor_in(header: &str) -> Option<Value> {
    let written =
        |(count, period): (&str, char)| format!("{}{period}", count.replace(',', ".")).into();
    let own = header.split(['(', '[']).next()?.trim();
    tenor(own).map(written).or_else(|| {
        let words = words(own);
        // Two numbers may be a forward period, or a delta.
        (words.iter().filter(|word| sheet::is_number(word)).count() == 1).then_some(())?;
        words
            .array_windows()
            .find_map(|[count, period]| tenor(&format!("{count}{period}")).map(written))
    })
}

/// The first row with several tenors, all different, and numbers below them.
pub fn header(source: Source) -> Option<usize> {
    let is_header = |&index: &usize| {
        let row = source.sheet.row(index);
        let tenors: Vec<Value> = row.cells().filter_map(tenor_in).collect();
        let is_distinct = tenors.array_windows().all(|[one, next]| one != next);
        !is_comment(row) && tenors.len() > 1 && is_distinct && !row.cells().any(sheet::is_number)
    };
    source.top().find(is_header)
}

impl<'a> Across<'a> {
    pub fn new(source: Source<'a>, header: usize) -> Checked<Self> {
        let cells = Cells::below(source, header)?;
        let timed =
            source.sheet.row(header).filled().filter(|&(column, _)| !cells.title(column).is_hidden);
        let (columns, tenors): (Vec<usize>, Vec<Value>) =
            timed.filter_map(|(column, header)| Some((column, tenor_in(header)?))).unzip();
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
