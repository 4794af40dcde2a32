//! What the sheets of an XVA request say of netting and collateral beside their fields. Each such column is used, or
//! refused.

use serde_json::{Value, json};

use super::cells::{Cells, refuse_unused};
use super::columns::COLLATERAL;
use super::kinds::tenor;
use super::layouts::Layout;
use super::names::{self, is_among, key};
use super::trades::is_nothing;
use super::values::AMOUNTS;
use crate::api::request::Form;
use crate::base::{Checked, quoted};
use crate::sheet::{self, Row, number};

/// The words of a header that make it a term of a trade's netting, and of a set or its agreement.
const OF_TRADES: &str = "break cleared threshold mta mpor";
const OF_SETS: &str = "initial im margin rounding haircut frequency trigger status way wrong wwr threshold mta \
                       mpor transfer independent ia posted recovery lgd";

/// What a cell of such a term says if the model has it so.
const AS_MODELLED: &str = "daily active live valid";

/// The words of a header under which `no` undoes the row.
const CONDITIONS: &str = "active enforceable netting nettable";

pub struct Agreements {
    terms: Vec<usize>,
    conditions: Vec<usize>,
    /// The column that says whether there is an agreement at all.
    is_agreed: Option<usize>,
    /// The columns that give `wrong_way`: the `b` of a hazard rate, and the `rho` of a Gaussian copula.
    wrong_way: [Option<usize>; 2],
    first_currency: Option<String>,
}

impl Agreements {
    /// Returns `None` unless the items are netting sets, or name one.
    pub fn new(item: &Form, cells: &mut Cells) -> Option<Self> {
        let has_collateral = item.field(COLLATERAL).is_some();
        let is_set = has_collateral && item.field("name").is_some();
        (is_set || item.field("netting_set").is_some()).then_some(())?;
        let mentioning = |words: &'static str, cells: &Cells| -> Vec<usize> {
            let mentions = |&column: &usize| {
                let title = cells.title(column);
                !title.is_hidden && words.split(' ').any(|word| title.has_word(word))
            };
            (0..cells.titles.len()).filter(mentions).collect()
        };
        let is_answer = |cell: &str| {
            cell.starts_with(char::is_alphabetic) && names::word(cell, ["true", "false"]).is_some()
        };
        let mut conditions = mentioning(CONDITIONS, cells);
        conditions.retain(|&column| cells.mostly(column, is_answer));
        for &column in &conditions {
            cells.titles[column] = cells.titles[column].renamed("condition");
            cells.take(column, "a condition");
        }
        for column in cells.meaning("netting_set").filter(|_| is_set) {
            cells.titles[column] = cells.titles[column].renamed("name");
        }
        let take = |meaning: &str, applies: bool| {
            cells.meaning(meaning).find(|_| applies).inspect(|&column| cells.take(column, meaning))
        };
        let currencies = cells.source.given("market").and_then(|own| own.get("currencies"));
        Some(Self {
            terms: mentioning(if has_collateral { OF_SETS } else { OF_TRADES }, cells),
            conditions,
            is_agreed: take("collateralised", has_collateral),
            wrong_way: ["wrong_way_b", "wrong_way_rho"].map(|own| take(own, is_set)),
            first_currency: currencies.and_then(|own| own.get("0")?.get("name")?.read()),
        })
    }

    pub fn apply(&self, item: &mut Value, layout: &Layout, row: Row, cells: &Cells) -> Checked<()> {
        let is_filled = |column: &usize| !sheet::is_missing(row.cell(*column));
        let is_unused = |&&column: &&usize| {
            let cell = row.cell(column);
            !cells.is_taken(column) && !is_nothing(cell) && !is_among(AS_MODELLED, &key(cell))
        };
        let fails = |&&column: &&usize| names::word(row.cell(column), ["false"]).is_some();
        if let Some(&column) =
            self.terms.iter().find(is_unused).or(self.conditions.iter().find(fails))
        {
            return Err(refuse_unused(row, column, "is a term that is not modelled", cells));
        }
        if let Some(column) = self.is_agreed.filter(is_filled) {
            let is_agreed = cells.word(row, column, ["true", "false"])? == "true";
            let may_be_listed = is_agreed && cells.source.given("agreements").is_some();
            if is_agreed != item.get(COLLATERAL).is_some() && !may_be_listed {
                let cause = "does not go with the terms in its row: collateral needs a threshold";
                return Err(cells.refuse(row, column, cause));
            }
        }
        self.require_first_currency(layout, row, cells)?;
        // Margin periods are counted in business days, unless the header says otherwise.
        if let Some(column) = layout.column("margin_period").filter(is_filled)
            && let title = cells.title(column)
            && let (count, 'D') =
                tenor(row.cell(column)).unwrap_or((row.cell(column), title.period.unwrap_or('D')))
            && let Some(days @ 1.0..) = number::read(count, 0).any()
        {
            let unit = if title.has_word("calendar") { "D" } else { "BD" };
            item[COLLATERAL]["margin_period"] = format!("{days}{unit}").into();
        }
        item["wrong_way"] = match self.wrong_way.map(|own| own.filter(is_filled)) {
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
        Ok(())
    }

    /// An amount's currency may be in its cell, in its header, or in a column of its own.
    fn require_first_currency(&self, layout: &Layout, row: Row, cells: &Cells) -> Checked<()> {
        let Some(first) = self.first_currency.as_deref() else { return Ok(()) };
        let is_other = |text: &str| match number::currency(text) {
            Some("$") => !first.ends_with('D'),
            Some("€") => first != "EUR",
            Some("£") => first != "GBP",
            Some("¥") => !matches!(first, "JPY" | "CNY"),
            mark => mark.is_some_and(|code| code.is_ascii() && code != first),
        };
        let amounts = AMOUNTS.iter().filter_map(|name| layout.column(name));
        for column in amounts.filter(|&column| !is_nothing(row.cell(column))) {
            let beside = cells.meaning("currency").inspect(|&own| cells.take(own, "currency"));
            let is_foreign = |&own: &usize| {
                is_other(row.cell(own)) || cells.name(own).split([' ', '(', ')', '"']).any(is_other)
            };
            if let Some(column) = beside.chain([column]).find(is_foreign) {
                let cause = format_args!("is not in {}, the first currency", quoted(first));
                return Err(cells.refuse(row, column, cause));
            }
        }
        Ok(())
    }
}
