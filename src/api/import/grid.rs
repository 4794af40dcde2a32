//! A smile as a grid of volatilities: expiries down and strikes across, or the other way round.

use serde_json::{Value, json};

use super::cells::{self, Cells, is_coordinate};
use super::names::Title;
use super::rates::Rates;
use super::{Import, Source, records};
use crate::api::request::Form;
use crate::base::Checked;
use crate::sheet::{self, Row};

/// The row that heads a grid, if the items are quotes and the file does not name their fields.
pub fn header(source: Source, item: &Form) -> Option<usize> {
    ["expiry", "strike", "volatility"].iter().try_for_each(|name| item.field(name).map(drop))?;
    let coordinates = |row: Row| row.cells().filter(|cell| is_coordinate(cell)).count();
    let is_header = |&index: &usize| {
        let (row, next) = (source.sheet.row(index), source.sheet.row(index + 1));
        let is_labelled = next
            .filled()
            .next()
            .is_some_and(|(column, cell)| is_coordinate(cell) && !is_coordinate(row.cell(column)));
        !cells::is_comment(row)
            && is_labelled
            && coordinates(row) > 0
            && 2 * coordinates(row) + 2 >= next.filled().count()
    };
    let header = source.top().take(source.sheet.height() - 1).find(is_header)?;
    let (named, known) = records::header(source, item);
    (known < 2 || named == header).then_some(header)
}

pub fn read(source: Source, header: usize) -> Checked<Import> {
    let (top, cells) = (source.sheet.row(header), Cells::new(source, Some(header), header + 1));
    let across: Vec<usize> =
        top.filled().filter(|(_, cell)| is_coordinate(cell)).map(|(column, _)| column).collect();
    let is_axis = |title: &Title| title.distance("expiry").or(title.distance("strike")).is_some();
    let first = source.sheet.row(header + 1).filled().next().map_or(0, |(column, _)| column);
    let axis = cells.titles.iter().position(is_axis).unwrap_or(first);
    source.at.require(
        !cells.title(axis).is_rate(),
        "comes from a grid that has no column of expiries or strikes",
    )?;
    let is_time = |cell: &str| cells::tenor(cell).is_some() || sheet::is_date(cell);
    let has_strikes_down = across.iter().any(|&column| is_time(top.cell(column)))
        || (cells.title(axis).distance("strike").is_some()
            && !cells.rows().any(|row| is_time(row.cell(axis))));

    let coordinate = |row: Row, column: usize, is_strike: bool| -> Checked<Value> {
        if !is_strike {
            return cells.time(
                row,
                column,
                &if has_strikes_down { Title::default() } else { cells.title(axis) },
            );
        }
        Ok(cells
            .level(row, column, if has_strikes_down { cells.title(axis).power } else { 0 })?
            .into())
    };
    let heads: Vec<Value> = across
        .iter()
        .map(|&column| coordinate(top, column, !has_strikes_down))
        .collect::<Checked<_>>()?;

    let (mut import, mut rates) = (Import::default(), Rates::new(source, &cells));
    cells.each(|row| {
        let label = coordinate(row, axis, has_strikes_down)?;
        let rate_column = if has_strikes_down { None } else { rates.add(&label, row, &cells)? };
        cells.skip_others(row, |column| {
            column == axis || Some(column) == rate_column || across.binary_search(&column).is_ok()
        });
        for (&column, head) in across.iter().zip(&heads) {
            if sheet::is_missing(row.cell(column)) {
                cells.warn(
                    row,
                    column,
                    "cells_empty",
                    "and perhaps elsewhere, the grid has no quote.",
                );
                continue;
            }
            let (expiry, strike) = if has_strikes_down { (head, &label) } else { (&label, head) };
            let volatility = cells.scaled(row, column, 0)?;
            import.push(
                row.line,
                json!({"expiry": expiry, "strike": strike, "volatility": volatility}),
            );
            import.origin.columns.push(column);
        }
        Ok(())
    })?;
    import.beside = rates.curve(source)?;
    import.closed(source.at)
}
