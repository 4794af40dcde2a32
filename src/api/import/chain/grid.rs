//! A smile as a grid of volatilities: expiries down and strikes across, or the other way round.

use serde_json::{Value, json};

use super::{heading, quoting};
use crate::api::import::beside::Curves;
use crate::api::import::body::is_comment;
use crate::api::import::cells::Cells;
use crate::api::import::kinds::{is_coordinate, is_tenor_or_date};
use crate::api::import::list::List;
use crate::api::import::names::is_among;
use crate::api::import::source::Source;
use crate::api::import::strikes::{Strikes, beyond_atm};
use crate::api::import::title::{Title, words};
use crate::base::Checked;
use crate::math::median;
use crate::sheet;
use crate::sheet::{Row, number};

fn is_label(cell: &str) -> bool {
    is_coordinate(cell) || beyond_atm(cell).is_some()
}

/// The row that heads a grid, if there is one.
pub fn header(source: Source) -> Option<usize> {
    let labels = |row: Row| row.cells().filter(|cell| is_label(cell)).count();
    let is_header = |&index: &usize| {
        let row = source.sheet.row(index);
        // A row of forwards may come between the header and the quotes.
        let mut below =
            (index + 1..source.sheet.height()).take(2).map(|index| source.sheet.row(index));
        let is_labelled = |next: Row| {
            next.filled()
                .next()
                .is_some_and(|(column, cell)| is_label(cell) && !is_label(row.cell(column)))
                && 2 * labels(row) + 2 >= next.filled().count()
        };
        let is_between = |next: &Row| {
            next.filled().next().is_some_and(|(_, cell)| {
                ["forward", "rate", "underlying_price"]
                    .iter()
                    .any(|name| Title::of(cell).means(name))
            })
        };
        !is_comment(row)
            && labels(row) > 0
            && below.find(|next| !is_between(next)).is_some_and(is_labelled)
    };
    source.top().take(source.sheet.height() - 1).find(is_header)
}

pub fn read(source: Source, header: usize) -> Checked<List> {
    let top = source.sheet.row(header);
    let mut cells = Cells::below(source, header)?;
    let is_across =
        |&(column, cell): &(usize, &str)| is_label(cell) && !cells.title(column).is_hidden;
    let across: Vec<usize> = top.filled().filter(is_across).map(|(column, _)| column).collect();
    let axis = axis(&across, &cells)?;
    let has_strikes_down = across.iter().any(|&column| is_tenor_or_date(top.cell(column)))
        || (is_strike(cells.title(axis)) && !cells.column(axis).any(is_tenor_or_date));
    cells.take(axis, if has_strikes_down { "strike" } else { "expiry" });
    for &column in &across {
        cells.take(column, "volatility");
        // The unit of `-50bp` is that of the strike.
        cells.titles[column].power = 0;
    }
    let lines = [
        across.iter().map(|&column| top.cell(column)).collect(),
        Vec::from_iter(cells.column(axis)),
    ];
    let [strikes, expiries] =
        [has_strikes_down, !has_strikes_down].map(|is_down| &lines[usize::from(is_down)]);
    require_volatilities(strikes, &across, &cells)?;
    take_titles(strikes, expiries, &mut cells);
    quoting::assume_unit_of_volatilities(&across, &mut cells);

    let title = cells.title(axis);
    let strikes = Strikes::new(
        strikes.iter().copied(),
        if has_strikes_down { title } else { Title::blank() },
        &cells,
    );
    let coordinate = |row: Row, column: usize, is_strike: bool| match is_strike {
        true => strikes.read(row, column, &cells).map(|(field, strike)| json!({field: strike})),
        false => cells.time(row, column, title.period.filter(|_| !has_strikes_down)),
    };
    let heads = across.iter().map(|&column| coordinate(top, column, !has_strikes_down));
    let heads: Vec<Value> = heads.collect::<Checked<_>>()?;

    let mut list = List::default();
    let mut curves = Curves::new(&cells, !has_strikes_down);
    cells.each(|row| {
        let label = coordinate(row, axis, has_strikes_down)?;
        curves.add(&label, row, &cells)?;
        for (&column, head) in across.iter().zip(&heads) {
            let Some(volatility) = cells.optional_number(row, column)? else {
                cells.warn(
                    row,
                    column,
                    "cells_empty",
                    "and perhaps elsewhere, the grid has no quote.",
                );
                continue;
            };
            let (expiry, strike) = if has_strikes_down { (head, &label) } else { (&label, head) };
            let mut quote = strike.clone();
            (quote["expiry"], quote["volatility"]) = (expiry.clone(), volatility.into());
            list.push_cell(row.line, column, quote);
        }
        Ok(())
    })?;
    curves.settle(source)?;
    list.closed(source.at)
}

/// Refuses a grid that is by delta, or that holds prices or spreads over the at-the-money volatility.
fn require_volatilities(strikes: &[&str], across: &[usize], cells: &Cells) -> Checked<()> {
    let mut said = cells.title_words();
    said.extend(cells.header.into_iter().flat_map(|header| header.cells().flat_map(words)));
    let says = |names: &str| said.iter().any(|word| is_among(names, word));
    let usual = |column: &usize| {
        median(cells.rows().filter_map(|row| Some(cells.rough(row, *column)?.abs())))
    };
    let at_the_money =
        across.iter().zip(strikes).find(|(_, strike)| beyond_atm(strike) == Some(""));
    let are_spreads = at_the_money
        .and_then(|(column, _)| usual(column))
        .zip(median(across.iter().filter_map(usual)));
    let fault = if says("prices premiums premium") && !says("vol vols volatility volatilities iv") {
        "whose title says that it has prices: give those a row each"
    } else if says("delta deltas") {
        "by delta: give strikes, or quote FX in `fx_quotes`"
    } else if across.len() == strikes.len()
        && are_spreads.is_some_and(|(money, others)| others < 0.3 * money)
    {
        "that seems to have spreads over the volatility at the money: add that to each"
    } else {
        return Ok(());
    };
    Err(cells.source.at.refuse(format_args!("comes from a grid {fault}")))
}

/// The spot and the day may stand above the grid, or in columns beside it.
fn take_titles(strikes: &[&str], expiries: &[&str], cells: &mut Cells) {
    if expiries.iter().any(|cell| sheet::is_date(cell)) {
        heading::take_date(cells);
    }
    let levels = strikes.iter().filter(|cell| !cell.ends_with('%'));
    heading::take_spot(levels.filter_map(|cell| number::read(cell, 0).any()), cells);
}

fn is_strike(title: &Title) -> bool {
    title.means("strike") || title.means("strike_offset")
}

/// The column that labels the rows. Another that does so too, as a swap's tenor does, must not vary.
fn axis(across: &[usize], cells: &Cells) -> Checked<usize> {
    let first =
        cells.rows().next().and_then(|row| row.filled().next()).map_or(0, |(column, _)| column);
    let named = cells.meaning("expiry").next().or_else(|| cells.titles.iter().position(is_strike));
    let axis = named.filter(|column| !across.contains(column)).unwrap_or(first);
    let fault = "comes from a grid that has no column of expiries or strikes";
    cells.source.at.require(!cells.title(axis).means("rate"), fault)?;
    quoting::require_one_swap(axis, cells)?;
    cells
        .meaning("asset")
        .try_for_each(|column| cells.require_one(column, quoting::ONE_UNDERLYING))?;
    Ok(axis)
}
