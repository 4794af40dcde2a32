//! What a blotter says of its trades beside their fields. Each such column is used, or refused.

use serde_json::Value;

use super::cells::{Cells, refuse_unused};
use super::layouts::{Layout, Layouts};
use super::names::SIGNS;
use super::{columns, names, standard_swaps, swaps};
use crate::base::Checked;
use crate::sheet;
use crate::sheet::Row;

/// Columns that change a trade's value, and so cannot be skipped by a type that has no such field.
const MATERIAL: [&str; 8] = [
    "floating_spread",
    "barrier",
    "knock",
    "lower",
    "upper",
    "payout",
    "exercise_times",
    "other_terms",
];

/// Beside a quantity as large as this, a blank one cannot mean 1.
const LARGE_QUANTITY: f64 = 100.0;

pub struct Blotter {
    signs: Vec<usize>,
    multiplier: Option<usize>,
    notional: Option<usize>,
    /// The largest size in the column of quantities.
    largest_quantity: Option<f64>,
    has_both_signs: bool,
    material: Vec<(&'static str, usize)>,
    status: Option<usize>,
}

impl Blotter {
    /// Returns `None` unless the items are trades.
    pub fn new(layouts: &Layouts, cells: &mut Cells) -> Checked<Option<Self>> {
        let Some(quantity) =
            layouts.all[0].field("quantity").filter(|found| found.slot.object.is_none())
        else {
            return Ok(None);
        };
        require_one_book(layouts, cells)?;
        swaps::infer_units(layouts, cells)?;
        let is_sign = |&column: &usize| {
            cells.column(column).any(|cell| names::word(cell, SIGNS).is_some())
                || !cells.title(column).means("side")
        };
        let quantities =
            quantity.columns.iter().flat_map(|&column| cells.rows().map(move |row| (row, column)));
        let quantities: Vec<f64> =
            quantities.filter_map(|(row, column)| cells.rough(row, column)).collect();
        Ok(Some(Self {
            signs: cells
                .meaning("buy_sell")
                .filter(is_sign)
                .filter(|&column| cells.column(column).next().is_some())
                .collect(),
            multiplier: cells.meaning("multiplier").next(),
            notional: cells.meaning("notional").next(),
            largest_quantity: quantities.iter().map(|quantity| quantity.abs()).reduce(f64::max),
            has_both_signs: [1.0, -1.0]
                .iter()
                .all(|sign| quantities.iter().any(|quantity| sign * quantity > 0.0)),
            material: MATERIAL
                .into_iter()
                .flat_map(|meaning| cells.meaning(meaning).map(move |column| (meaning, column)))
                .collect(),
            status: cells.meaning("status").next(),
        }))
    }

    pub fn apply(
        &self,
        trade: &mut Value,
        layout: &Layout,
        row: Row,
        cells: &Cells,
    ) -> Checked<()> {
        let is_free = |column: &usize| !columns::uses(&layout.matches, *column);
        let is_given = |column: &usize| is_free(column) && !is_nothing(row.cell(*column));
        if let Some(column) =
            self.status.filter(|&column| names::word(row.cell(column), ["ended"]).is_some())
        {
            let live = cells.column(column).find(|cell| names::word(cell, ["ended"]).is_none());
            live.inspect(|&live| {
                cells.source.advice(|advice| {
                    drop(advice.filter.insert(cells.reference(column), live.into()))
                })
            });
            return Err(cells.refuse(row, column, "says that the trade has ended"));
        }
        let is_swap =
            matches!(layout.tag, Some("swap" | "swaption")) && layout.field("fixed_rate").is_some();
        // On a swap, a floor at zero is the commonest floor.
        let is_floor = |&column: &usize| {
            is_swap && cells.title(column).has_word("floor") && sheet::is_number(row.cell(column))
        };
        let is_term = |column: &usize| is_given(column) || (is_free(column) && is_floor(column));
        for &(meaning, column) in self
            .material
            .iter()
            .filter(|(meaning, column)| layout.field(meaning).is_none() && is_term(column))
        {
            if is_swap && meaning == "floating_spread" {
                swaps::take_spread(trade, layout, row, column, cells)?;
            } else if layout.field("barrier").is_none() || !cells.title(column).has_word("knock") {
                return Err(refuse_unused(
                    row,
                    column,
                    "is a term that this type of trade does not have",
                    cells,
                ));
            }
        }
        if layout.field("index").is_some() {
            standard_swaps::apply(trade, layout, row, cells)?;
        } else if is_swap {
            swaps::apply(trade, layout, row, cells)?;
        }
        if trade["quantity"].is_null()
            && trade["notional"].is_null()
            && layout.field("index").is_none()
        {
            self.check_blank_quantity(self.notional.filter(is_given), layout, row, cells)?;
        }
        if let Some(column) = self
            .multiplier
            .filter(|column| is_free(column) && !sheet::is_missing(row.cell(*column)))
        {
            cells.take(column, "multiplier");
            trade["quantity"] = (quantity(trade) * cells.number(row, column)?).into();
        }
        // A swap has its side, and so needs no sign in a book of other trades.
        let is_needed = |column: &usize| {
            is_free(column) && !(layout.tag == Some("swap") && row.cell(*column).is_empty())
        };
        let Some(column) = self.signs.iter().copied().find(is_needed) else { return Ok(()) };
        cells.take(column, "buy or sell");
        let is_sale = match row.cell(column) {
            "-1" => true,
            "1" | "+1" => false,
            _ => cells.word(row, column, SIGNS)? == "sell",
        };
        // A broker's export has both the word and the sign.
        let is_signed = quantity(trade) < 0.0;
        if (is_signed && !(is_sale && self.has_both_signs))
            || (is_sale && !is_signed && self.has_both_signs)
        {
            return Err(cells.refuse(
                row,
                column,
                "does not go with a negative quantity in the file: give the sign in one place",
            ));
        }
        if is_sale && !is_signed {
            trade["quantity"] = (-quantity(trade)).into();
        }
        Ok(())
    }

    fn check_blank_quantity(
        &self,
        notional: Option<usize>,
        layout: &Layout,
        row: Row,
        cells: &Cells,
    ) -> Checked<()> {
        if let Some(column) = notional {
            cells.source.advice(|advice| {
                drop(advice.columns.insert("quantity".into(), cells.reference(column)))
            });
            return Err(cells.refuse(row, column, "is a notional, but this type of trade has a `quantity`, in units of its underlying"));
        }
        match layout.column("quantity").zip(self.largest_quantity) {
            Some((column, largest)) if largest >= LARGE_QUANTITY => {
                cells
                    .source
                    .advice(|advice| drop(advice.defaults.insert("quantity".into(), 0.into())));
                Err(cells.refuse(
                    row,
                    column,
                    "is no `quantity`, and beside the others it can hardly mean 1",
                ))
            }
            Some((column, _)) => {
                cells.warn(
                    row,
                    column,
                    "quantity_assumed",
                    "and perhaps elsewhere, a blank quantity is taken as 1.",
                );
                Ok(())
            }
            None => Ok(()),
        }
    }
}

/// The trades of a request share one currency and one netting set, and one asset unless they name it.
fn require_one_book(layouts: &Layouts, cells: &Cells) -> Checked<()> {
    // In a market, each trade has its own underlying and its own currency.
    if cells.source.takes("market") {
        return Ok(());
    }
    let are_netted = cells.source.takes("counterparty");
    let name_their_assets = layouts.all[0].field("asset").is_some();
    for (meaning, applies, reason) in [
        ("counterparty", are_netted, "trades with different counterparties do not net"),
        ("netting_set", are_netted, "trades in different netting sets do not net"),
        ("currency", true, "a request has one currency"),
        ("asset", !name_their_assets, "the trades of this request share their assets"),
    ] {
        for column in cells.meaning(meaning).filter(|_| applies) {
            cells.take(column, meaning);
            cells.require_one(column, reason)?;
        }
    }
    Ok(())
}

pub fn is_nothing(cell: &str) -> bool {
    sheet::is_missing(cell)
        || sheet::number::read(cell, 0).any() == Some(0.0)
        || names::word(cell, ["false"]).is_some()
}

fn quantity(trade: &Value) -> f64 {
    trade["quantity"].as_f64().unwrap_or(1.0)
}
