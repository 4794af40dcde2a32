//! An answer's tables beside its main one. Each is named after the field that it shows.

use serde_json::Value;

use super::{Exchange, View, dependence, items, text};
use crate::base::spelling::advice;
use crate::base::{Error, Result, quoted};
use crate::report::{Record, Table};

/// The table of the fields that hold no list.
const SUMMARY: &str = "summary";

/// The tables that gather a list from every result, each with that list's field.
const OF_TRADES: [(&str, &str); 3] =
    [("cashflows", "cashflows"), ("risk_by_trade", "risk"), ("buckets_by_trade", "buckets")];

/// The table with a row for each observation of each note.
const OBSERVATIONS: &str = "observations";

/// The table with a row for each edge of a vine.
const EDGES: &str = "edges";

/// Values that would make a wider row than this go down the table instead.
const WIDEST: usize = 500;

impl View {
    /// The names of the answer's tables, with the main one first.
    pub fn table_names<'a>(&self, exchange: &'a Exchange) -> Vec<&'a str> {
        let listing =
            fields(&exchange.answer).filter(|(_, value)| has_list(value)).map(|(name, _)| name);
        let has = |field| exchange.results().iter().any(|result| result.get(field).is_some());
        let of_trades =
            OF_TRADES.into_iter().filter(|&(_, field)| has(field)).map(|(name, _)| name);
        // A market has too many shapes for one table, and the main table has its curves.
        // A vine has the table of its edges.
        let is_shown = |&name: &&str| exchange.answer[name].get(EDGES).is_none();
        let others =
            listing.filter(|&name| name != "warnings" && name != "market").filter(is_shown);
        let others = others
            .chain(of_trades)
            .chain(super::xva::table_names(exchange))
            .chain(has("details").then_some(OBSERVATIONS))
            .chain((!dependence::edges(exchange).is_empty()).then_some(EDGES))
            .chain([SUMMARY, "warnings"]);
        [self.name].into_iter().chain(others.filter(|&name| name != self.name)).collect()
    }

    pub fn named_table(&self, name: &str, exchange: &Exchange) -> Result<Table> {
        let answer = &exchange.answer;
        let records = match name {
            _ if name == self.name => return Ok(self.table(exchange)),
            SUMMARY => {
                let plain = fields(answer).filter(|(_, value)| !has_list(value));
                plain
                    .fold(Record::default(), |record, (name, value)| record.with(name, value))
                    .turned()
            }
            "warnings" => return Ok(warnings(exchange)),
            _ if let Some((_, field)) = OF_TRADES.into_iter().find(|&(own, _)| own == name)
                && self.table_names(exchange).contains(&name) =>
            {
                of_trades(field, exchange)
            }
            _ if super::xva::table_names(exchange).any(|own| own == name) => {
                super::xva::records(name, exchange)
            }
            OBSERVATIONS if self.table_names(exchange).contains(&name) => {
                super::notes::observations(exchange)
            }
            EDGES if self.table_names(exchange).contains(&name) => {
                dependence::edge_records(exchange)
            }
            _ if answer[name]["names"].is_array() && answer[name]["matrix"].is_array() => {
                dependence::matrix_records(&answer[name], exchange)
            }
            _ if answer[name].is_array() || answer[name].is_object() => {
                records(exchange, &answer[name])
            }
            _ => {
                let advice = advice(name, self.table_names(exchange).into_iter());
                return Err(Error::invalid(
                    "",
                    format!("has an answer with no table {}: {advice}", quoted(name)),
                ));
            }
        };
        Ok(Table::new(records, exchange.context))
    }
}

fn fields(object: &Value) -> impl Iterator<Item = (&str, &Value)> + Clone {
    object.as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), value))
}

fn has_list(value: &Value) -> bool {
    value.is_array() || fields(value).any(|(_, inner)| has_list(inner))
}

/// The items of a list of every result, each led by its trade's place and label.
fn of_trades(field: &str, exchange: &Exchange) -> Vec<Record> {
    let rows = exchange.results().iter().enumerate().flat_map(|(place, result)| {
        let trade = Record::default().with("trade", &place.into()).picking(result, &["id"]);
        items(&result[field]).iter().map(move |item| trade.clone().with("", item))
    });
    exchange.rows(rows)
}

fn warnings(exchange: &Exchange) -> Table {
    let row = |warning: &Value| ["code", "message"].map(|name| text(&warning[name]).into()).into();
    Table {
        columns: vec!["code".into(), "message".into()],
        rows: exchange.warnings().iter().map(row).collect(),
    }
}

/// A row for each item of a list, or for each index of parallel lists. Anything else becomes rows of names and values.
fn records(exchange: &Exchange, value: &Value) -> Vec<Record> {
    let whole = |value: &Value| {
        Record::default()
            .with(if value.is_object() || value.is_array() { "" } else { "value" }, value)
    };
    let rows = match value {
        Value::Array(items) => Some(exchange.rows(items.iter().map(whole))),
        _ if value["slices"].is_array() => {
            let rows = |slice| side_by_side(exchange, slice).unwrap_or_else(|| vec![whole(slice)]);
            Some(items(&value["slices"]).iter().flat_map(rows).collect())
        }
        _ => side_by_side(exchange, value),
    };
    let is_narrow = |rows: &Vec<Record>| rows.iter().all(|row| row.width() <= WIDEST);
    rows.filter(is_narrow).unwrap_or_else(|| whole(value).turned())
}

fn side_by_side(exchange: &Exchange, object: &Value) -> Option<Vec<Record>> {
    let mut lengths =
        fields(object).filter(|(_, value)| has_list(value)).map(|(_, value)| items(value).len());
    let length =
        lengths.next().filter(|&first| first > 0 && lengths.all(|other| other == first))?;
    let row = |place: usize| {
        let cell = |record: Record, (name, value): (&str, &Value)| {
            record.with(name, value.get(place).unwrap_or(value))
        };
        fields(object).fold(Record::default(), cell)
    };
    Some(exchange.rows((0..length).map(row)))
}
