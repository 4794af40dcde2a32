//! What a sheet of netting sets or of agreements says beside their fields. Each such column is used, or refused.

use serde_json::{Value, json};

use super::cells::{Cells, refuse_unused};
use super::columns::COLLATERAL;
use super::layouts::Layout;
use super::names;
use super::trades::is_nothing;
use crate::api::request::Form;
use crate::base::{Checked, quoted};
use crate::sheet::{self, Row};

pub struct Agreements {
    /// The column that says whether there is an agreement at all.
    is_agreed: Option<usize>,
    /// The columns that give `wrong_way`: the `b` of a hazard rate, and the `rho` of a Gaussian copula.
    wrong_way: [Option<usize>; 2],
    first_currency: Option<String>,
}

impl Agreements {
    /// Returns `None` unless the items have collateral.
    pub fn new(item: &Form, cells: &mut Cells) -> Option<Self> {
        item.field(COLLATERAL)?;
        let is_set = item.field("name").is_some();
        for column in cells.meaning("netting_set").filter(|_| is_set) {
            cells.titles[column] = cells.titles[column].renamed("name");
        }
        let take = |meaning: &str| {
            cells.meaning(meaning).next().inspect(|&column| cells.take(column, meaning))
        };
        let currencies = cells.source.given("market").and_then(|own| own.get("currencies"));
        Some(Self {
            is_agreed: take("collateralised"),
            wrong_way: ["wrong_way_b", "wrong_way_rho"].map(|own| is_set.then(|| take(own))?),
            first_currency: currencies.and_then(|own| own.get("0")?.get("name")?.read()),
        })
    }

    pub fn apply(&self, item: &mut Value, layout: &Layout, row: Row, cells: &Cells) -> Checked<()> {
        let is_filled = |column: &usize| !sheet::is_missing(row.cell(*column));
        let is_unused = |&column: &usize| {
            let cell = row.cell(column);
            !cells.is_taken(column) && !is_nothing(cell) && names::word(cell, ["daily"]).is_none()
        };
        if let Some(column) = cells.meaning("other_margin_terms").find(is_unused) {
            return Err(refuse_unused(row, column, "is a term that is not modelled", cells));
        }
        if let Some(column) = self.is_agreed.filter(is_filled)
            && layout.column("threshold").is_some()
            && (cells.word(row, column, ["true", "false"])? == "true")
                != item.get(COLLATERAL).is_some()
        {
            return Err(cells.refuse(row, column, "does not go with the terms in its row"));
        }
        let has_amounts = item.get(COLLATERAL).is_some() || item.get("limit").is_some();
        for column in cells.meaning("currency").filter(is_filled).filter(|_| has_amounts) {
            cells.take(column, "currency");
            if let Some(first) = self.first_currency.as_ref().filter(|own| *own != row.cell(column))
            {
                let cause = format_args!("is not {}: give the amounts in that", quoted(first));
                return Err(cells.refuse(row, column, cause));
            }
        }
        // Margin periods are counted in business days, unless the header says otherwise.
        if let Some(column) = layout.column("margin_period").filter(is_filled)
            && let Some(days) = sheet::number::read(row.cell(column), 0).any()
            && let title = cells.title(column)
            && days >= 1.0
            && matches!(title.period, None | Some('D'))
        {
            let unit = if title.has_word("calendar") { "D" } else { "BD" };
            item[COLLATERAL]["margin_period"] = format!("{days}{unit}").into();
        }
        let wrong_way = match self.wrong_way.map(|own| own.filter(is_filled)) {
            [None, None] => return Ok(()),
            [Some(column), None] => json!({"type": "hazard", "b": cells.number(row, column)?}),
            [None, Some(column)] => {
                let copula = json!({"type": "gaussian", "rho": cells.number(row, column)?});
                json!({"type": "copula", "copula": copula})
            }
            [Some(_), Some(column)] => {
                return Err(cells.refuse(row, column, "is a second kind of wrong-way risk"));
            }
        };
        item["wrong_way"] = wrong_way;
        Ok(())
    }
}
