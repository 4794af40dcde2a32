//! The terms of a swap that a blotter writes in another way than a request does.

use jiff::Span;
use jiff::civil::Date;
use serde_json::Value;

use super::cells::Cells;
use super::layouts::Layout;
use super::values::{rounded, tenor};
use crate::base::Checked;
use crate::sheet::Row;

/// A larger spread is no decimal.
const WIDEST_SPREAD: f64 = 0.05;

/// Both legs pay on the same days, so a spread on the floating one is so much off the fixed rate.
pub fn take_spread(trade: &mut Value, row: Row, column: usize, cells: &Cells) -> Checked<()> {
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
    if let Some(rate) = trade["fixed_rate"].as_f64() {
        trade["fixed_rate"] = rounded(rate - spread).into();
        let message = "and perhaps elsewhere, the spread on the floating leg is taken off `fixed_rate`, which is worth the same.";
        cells.warn(row, column, "spread_in_fixed_rate", message);
    }
    Ok(())
}

/// A tenor runs from the start, and a maturity from today.
pub fn add_tenor_to_start(
    trade: &mut Value,
    layout: &Layout,
    row: Row,
    cells: &Cells,
) -> Checked<()> {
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
