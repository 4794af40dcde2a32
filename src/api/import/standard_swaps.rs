//! The columns beside a trade on an index. It follows that index's conventions, so each must agree with them.

use serde_json::Value;

use super::cells::{Cells, refuse_unused};
use super::columns;
use super::layouts::Layout;
use super::names::{self, key};
use super::swaps;
use crate::base::Checked;
use crate::quotes::index::Index;
use crate::sheet::{self, Row};
use crate::time::{Conventions, DayCount};

const DAY_COUNTS: [(&str, DayCount); 5] = [
    ("ACT/360", DayCount::Actual360),
    ("ACT/365F", DayCount::Actual365),
    ("30/360", DayCount::Thirty360),
    ("30E/360", DayCount::ThirtyE360),
    ("ACT/ACT", DayCount::ActualActual),
];

/// The words of a header about conventions that a swap by `index` cannot change.
const CONVENTIONS: [&str; 5] = ["calendar", "lag", "stub", "compounding", "averaging"];

/// Reads or refuses what a row says of a swap, a swaption, a cap or a floor beside its fields.
pub fn apply(trade: &mut Value, layout: &Layout, row: Row, cells: &Cells) -> Checked<()> {
    let swap = if trade["swap"].is_object() { &mut trade["swap"] } else { trade };
    let Ok(index) = serde_json::from_value::<Index>(swap["index"].clone()) else { return Ok(()) };
    if let Some(column) = layout.column("spread").filter(|_| !swap["spread"].is_null()) {
        swaps::spread(row, column, cells)?;
    }
    let is_free = |&(column, cell): &(usize, &str)| {
        !columns::uses(&layout.matches, column)
            && !sheet::is_missing(cell)
            && !cells.title(column).is_hidden
    };
    for (column, cell) in row.filled().filter(is_free) {
        let title = cells.title(column);
        let Conventions { months, day_count, payment_lag, .. } =
            if title.has_word("floating") || swap["fixed_rate"].is_null() {
                index.floating_leg()
            } else {
                index.fixed_leg()
            };
        let named = names::word(cell, DAY_COUNTS.map(|(name, _)| name));
        let agrees = if title.means("currency") {
            key(cell) == key(index.currency())
        } else if index.months().is_none()
            && (title.has_word("reset") || title.means("compounding"))
        {
            ["daily", "1d", "compounded", "compounding"].contains(&&*key(cell))
        } else if title.has_word("lookback") || title.has_word("lockout") {
            cells.rough(row, column) == Some(0.0)
        } else if title.is("payment_lag") {
            cells.rough(row, column) == Some(payment_lag.into())
        } else if title.has_word("frequency") {
            cells.frequency(row, column)? == 12.0 / f64::from(months)
        } else if let Some((_, own)) = DAY_COUNTS.into_iter().find(|(name, _)| Some(*name) == named)
        {
            own == day_count
        } else if title.has_word("roll") || title.has_word("convention") {
            names::word(cell, ["modified_following"]).is_some()
        } else if title.is("trade_date") && swaps::is_seasoned(swap, row, column, cells) {
            return Err(refuse_unused(row, column, swaps::SEASONED, cells));
        } else if CONVENTIONS.iter().any(|word| title.has_word(word)) {
            false
        } else {
            continue;
        };
        if !agrees {
            let cause = format!(
                "may differ from the standard trade on {index}: give such a swap as JSON in a column `legs`"
            );
            return Err(refuse_unused(row, column, &cause, cells));
        }
        cells.take(column, "a convention of the index");
    }
    swaps::turn_side_of_floating(swap, layout, row, cells);
    Ok(())
}
