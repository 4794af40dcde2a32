//! A smile as a grid of volatilities: expiries down and strikes across, or the other way round.

use serde_json::{Value, json};

use super::beside::Curves;
use super::body::is_comment;
use super::cells::Cells;
use super::chain::{self, heading};
use super::list::List;
use super::names::key;
use super::source::Source;
use super::title::Title;
use super::values::{BASIS_POINTS, HIGHEST_RATE, PERCENT, is_coordinate, is_tenor_or_date};
use crate::base::Checked;
use crate::sheet::{self, Row, number};

/// What follows `ATM` in a cell that starts with it.
fn beyond_atm(cell: &str) -> Option<&str> {
    let (start, rest) = cell.split_at_checked(3)?;
    let rest = rest.strip_prefix(['F', 'f']).unwrap_or(rest).trim();
    (start.eq_ignore_ascii_case("atm") && (rest.is_empty() || rest.starts_with(['+', '-', '−'])))
        .then_some(rest)
}

fn is_label(cell: &str) -> bool {
    is_coordinate(cell) || beyond_atm(cell).is_some()
}

/// The row that heads a grid, if there is one.
pub fn header(source: Source) -> Option<usize> {
    let labels = |row: Row| row.cells().filter(|cell| is_label(cell)).count();
    let is_header = |&index: &usize| {
        let (row, next) = (source.sheet.row(index), source.sheet.row(index + 1));
        let first = next.filled().next();
        !is_comment(row)
            && first.is_some_and(|(column, cell)| is_label(cell) && !is_label(row.cell(column)))
            && labels(row) > 0
            && 2 * labels(row) + 2 >= next.filled().count()
    };
    source.top().take(source.sheet.height() - 1).find(is_header)
}

pub fn read(source: Source, header: usize) -> Checked<List> {
    let (top, mut cells) = (source.sheet.row(header), Cells::below(source, header)?);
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
    take_titles(strikes, expiries, &mut cells);
    chain::assume_unit_of_volatilities(&across, &mut cells);

    let title = cells.title(axis);
    let strikes = Strikes::new(
        strikes.iter().copied(),
        if has_strikes_down { title } else { Title::blank() },
        &cells,
    );
    let coordinate = |row: Row, column: usize, is_strike: bool| match is_strike {
        true => strikes.read(row, column, &cells),
        false => cells.time(row, column, title.period.filter(|_| !has_strikes_down)),
    };
    let heads = across.iter().map(|&column| coordinate(top, column, !has_strikes_down));
    let heads: Vec<Value> = heads.collect::<Checked<_>>()?;

    let (mut list, mut curves) = (List::default(), Curves::new(&cells, !has_strikes_down));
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
    let is_tenor = |cell: &str| is_tenor_or_date(cell) && !sheet::is_date(cell);
    for column in
        (0..cells.titles.len()).filter(|column| *column != axis && !across.contains(column))
    {
        let title = cells.title(column);
        if title.means("asset")
            || (title.mentions("tenor")
                && !sheet::is_date(cells.column(axis).next().unwrap_or_default())
                && cells.mostly(column, is_tenor))
        {
            cells.take(column, "underlying");
            cells.require_one(column, "a smile is of one underlying")?;
        }
    }
    Ok(axis)
}

/// How the strikes of a grid are written.
struct Strikes {
    are_offsets: bool,
    power: i32,
}

impl Strikes {
    /// They are offsets from the forward if one is `ATM` and another is below it, or if they have signs.
    fn new<'a>(
        labels: impl Iterator<Item = &'a str> + Clone,
        title: &Title,
        cells: &Cells,
    ) -> Self {
        let has = |is: &dyn Fn(&str) -> bool| labels.clone().any(is);
        let sizes = labels
            .clone()
            .filter_map(|cell| number::read(beyond_atm(cell).unwrap_or(cell), title.power).any());
        let (has_atm, has_negative) =
            (has(&|cell| beyond_atm(cell).is_some()), sizes.clone().any(|size| size < 0.0));
        let are_in_points = title.power == BASIS_POINTS || has(&|cell| key(cell).contains("bp"));
        let are_offsets = title.means("strike_offset")
            || has(&|cell| {
                cell.starts_with('+') || beyond_atm(cell).is_some_and(|rest| !rest.is_empty())
            })
            || (has_atm && are_in_points)
            || (has_negative
                && (has_atm || are_in_points || sizes.clone().any(|size| size <= -1.0)));
        // No rate is offset by a whole unit.
        let are_points = are_offsets
            && title.power == 0
            && cells.is_on_a_rate()
            && sizes.clone().any(|size| size.abs() >= 10.0);
        if are_points {
            cells
                .source
                .at
                .warn("unit_assumed", "the offsets of the strikes are taken for basis points.");
        }
        Self { are_offsets, power: if are_points { BASIS_POINTS } else { title.power } }
    }

    /// An object with the one field that gives the strike.
    fn read(&self, row: Row, column: usize, cells: &Cells) -> Checked<Value> {
        let cell = row.cell(column);
        let is_share = (self.power == PERCENT || cell.ends_with('%'))
            && cells.spot.is_some_and(|spot| spot >= HIGHEST_RATE);
        match (self.are_offsets, beyond_atm(cell)) {
            (false, None) => Ok(json!({"strike": cells.level(row, column, self.power)?})),
            (_, Some("")) => Ok(json!({"strike_offset": 0.0})),
            (_, rest) => {
                let offset = cells.number_in(rest.unwrap_or(cell), row, column, self.power)?;
                Ok(
                    json!({"strike_offset": offset * cells.spot.filter(|_| is_share).unwrap_or(1.0)}),
                )
            }
        }
    }
}
