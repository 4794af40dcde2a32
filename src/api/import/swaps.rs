//! The terms of a swap that a blotter writes in another way than a request does.

use jiff::Span;
use jiff::civil::Date;
use serde_json::Value;

use super::cells::{Cells, refuse_unused};
use super::columns;
use super::kinds::tenor;
use super::layouts::{Layout, Layouts};
use super::names::key;
use super::values::rounded;
use crate::base::Checked;
use crate::sheet::{Row, number};

/// A larger spread cannot be meant as a decimal.
const WIDEST_SPREAD: f64 = 0.05;

pub const SEASONED: &str =
    "is well before the valuation date, so the swap needs its start, or the date of its maturity";

/// By default a swap starts within this many days of its trade date.
const SETTLEMENT_DAYS: i32 = 7;

/// Settles the units of rates and notionals, and refuses notionals in several currencies.
pub fn infer_units(layouts: &Layouts, cells: &mut Cells) -> Checked<()> {
    let Some(swap) = layouts.all.iter().find(|layout| layout.tag == Some("swap")) else {
        return Ok(());
    };
    if let Some(column) =
        swap.column("fixed_rate").filter(|&column| !cells.title(column).means("strike"))
    {
        cells.infer_unit_of_rates(&[column], 0.5);
    }
    let Some(column) = swap.column("notional") else { return Ok(()) };
    if let Some(power) = cells.unit_in_titles().filter(|&power| power > 0) {
        cells.assume_unit(&[column], power);
    }
    if swap.field("index").is_some() {
        return Ok(());
    }
    let mut marked =
        cells.rows().filter_map(|row| Some((row, number::currency(row.cell(column))?)));
    let first = marked.next().map(|(_, currency)| currency);
    match marked.find(|&(_, currency)| Some(currency) != first) {
        Some((row, _)) => Err(cells.refuse(
            row,
            column,
            "is in another currency than above: a request has one currency",
        )),
        None => Ok(()),
    }
}

/// Reads or refuses what a row says of its swap beside the fields.
pub fn apply(trade: &mut Value, layout: &Layout, row: Row, cells: &Cells) -> Checked<()> {
    let mut currency = None;
    for (column, cell) in
        row.filled().filter(|&(column, _)| !columns::uses(&layout.matches, column))
    {
        let title = cells.title(column);
        let has_spread = cell.split_once('+').is_some_and(|(index, rest)| {
            index.len() > 2 && number::read(rest.trim(), 0).any() > Some(0.0)
        });
        let cause = if title.is_hidden {
            continue;
        } else if matches!(&*key(cell), "act360" | "actual360" | "a360")
            && !title.has_word("floating")
        {
            "pays more than the whole years that are counted here"
        } else if has_spread {
            "has a spread, which needs a column of its own"
        } else if title.means("currency") && *currency.get_or_insert(key(cell)) != key(cell) {
            "is not the currency of the other leg"
        } else if title.is("trade_date") && is_seasoned(trade, row, column, cells) {
            SEASONED
        } else {
            continue;
        };
        return Err(refuse_unused(row, column, cause, cells));
    }
    turn_side_of_floating(trade, layout, row, cells);
    add_tenor_to_start(trade, layout, row, cells)
}

/// A swap's side (pay or receive) refers to its fixed leg.
pub fn turn_side_of_floating(trade: &mut Value, layout: &Layout, row: Row, cells: &Cells) {
    let is_of_floating = |&column: &usize| {
        let title = cells.title(column);
        let cell = key(row.cell(column));
        title.has_word("floating")
            && !title.has_word("fixed")
            && !cell.contains("fix")
            && !cell.contains("float")
    };
    if layout.column("side").filter(is_of_floating).is_some() && trade["side"].is_string() {
        trade["side"] = if trade["side"] == "payer" { "receiver" } else { "payer" }.into();
    }
}

/// Whether a tenor would run from today, though the swap was traded long ago.
pub fn is_seasoned(trade: &Value, row: Row, column: usize, cells: &Cells) -> bool {
    let has_dates = !trade["start"].is_null()
        || trade["maturity"].as_str().is_some_and(|time| tenor(time).is_none());
    let days =
        || Some((cells.source.valuation_date()? - cells.dates(row, column)?[0].date()).get_days());
    !has_dates && days().is_some_and(|days| days > SETTLEMENT_DAYS)
}

/// A spread on a floating leg, which is refused if its unit is in doubt.
pub fn spread(row: Row, column: usize, cells: &Cells) -> Checked<f64> {
    cells.take(column, "spread");
    let has_unit =
        cells.title(column).power != 0 || !row.cell(column).ends_with(|c: char| c.is_ascii_digit());
    let spread = cells.number(row, column)?;
    if !has_unit && spread.abs() >= WIDEST_SPREAD {
        return Err(cells.refuse(
            row,
            column,
            "may be in percent or in basis points: put `%` or `bp` in the header",
        ));
    }
    Ok(spread)
}

/// Where a swap has no `spread`, both legs pay on the same days, so the spread is subtracted from the fixed rate.
pub fn take_spread(
    trade: &mut Value,
    layout: &Layout,
    row: Row,
    column: usize,
    cells: &Cells,
) -> Checked<()> {
    let spread = spread(row, column, cells)?;
    if layout.field("spread").is_some() {
        let swap = if trade["swap"].is_object() { &mut trade["swap"] } else { trade };
        swap["spread"] = spread.into();
    } else if let Some(rate) = trade["fixed_rate"].as_f64() {
        trade["fixed_rate"] = rounded(rate - spread).into();
        let message = "and perhaps elsewhere, the spread on the floating leg is taken off `fixed_rate`, which is worth the same.";
        cells.warn(row, column, "spread_in_fixed_rate", message);
    }
    Ok(())
}

/// A tenor runs from the start, and a maturity from today.
fn add_tenor_to_start(trade: &mut Value, layout: &Layout, row: Row, cells: &Cells) -> Checked<()> {
    let is_tenor = |&column: &usize| {
        ["tenor", "term", "swap_tenor"].iter().any(|name| cells.title(column).is(name))
    };
    let Some(column) =
        layout.column("maturity").filter(is_tenor).filter(|_| !trade["start"].is_null())
    else {
        return Ok(());
    };
    let day = |time: &Value| time.as_str()?.parse::<Date>().ok();
    if day(&trade["maturity"]).is_some() {
        return Ok(());
    }
    let end = match day(&trade["start"]) {
        Some(start) => span(&trade["maturity"])
            .and_then(|span| start.checked_add(span).ok())
            .map(|end| end.to_string().into()),
        None => cells
            .source
            .years([&trade["start"], &trade["maturity"]].into_iter())?
            .into_iter()
            .sum::<Option<f64>>()
            .map(Value::from),
    };
    trade["maturity"] = end.ok_or_else(|| {
        cells.refuse(row, column, "cannot be added to the start: give the date of maturity")
    })?;
    Ok(())
}

fn span(length: &Value) -> Option<Span> {
    let (count, period) = match length.as_str().and_then(tenor) {
        Some((count, period)) => (count.parse::<f64>().ok()?, period),
        None => (length.as_f64()?, 'Y'),
    };
    let count = count
        * match period {
            'Y' => 12.0,
            'W' => 7.0,
            _ => 1.0,
        };
    let whole = (count.fract() == 0.0).then_some(count as i64)?;
    if matches!(period, 'Y' | 'M') {
        Span::new().try_months(whole)
    } else {
        Span::new().try_days(whole)
    }
    .ok()
}
