//! What the views of trades and quotes share: terms beside results, and strikes along an axis.

use std::iter::zip;

use serde_json::Value;

use super::{Exchange, copula_name, grouped, items, number, shown, shown_time, text};
use crate::report::{Axis, Mark, Record, Series};

/// The lists among a trade's terms that would take hundreds of columns.
const LONG_TERMS: [&str; 7] = [
    "legs",
    "exercise_dates",
    "observations",
    "events",
    "variables",
    "fixing_times",
    "past_fixings",
];

/// A row for each item of a list: its terms, then its result.
pub fn records(exchange: &Exchange, list: &str) -> Vec<Record> {
    let record = |(terms, result): (&Value, &Value)| {
        let answered: Vec<&str> =
            result.as_object().into_iter().flatten().map(|(name, _)| name.as_str()).collect();
        let record = Record::default()
            .picking(result, &["id"])
            .omitting(terms, &[&answered[..], &LONG_TERMS].concat());
        let record = record
            .omitting(
                result,
                &[
                    "id",
                    "comparison",
                    "integrals",
                    "cashflows",
                    "risk",
                    "buckets",
                    "details",
                    "problem",
                ],
            )
            .with("details", &without_calls(&result["details"]))
            .with("problem", &result["problem"]["detail"]);
        items(&result["comparison"]).iter().fold(record, |record, other| {
            let name = format!("comparison.{}", copula_name(&other["copula"]));
            record
                .with(&format!("{name}.price"), &other["price"])
                .with(&format!("{name}.error.value"), &other["error"]["value"])
        })
    };
    let terms = exchange.asked(list);
    exchange.rows(zip(items(&terms), exchange.results()).map(record))
}

/// The chances of a note's calls have a table of their own.
fn without_calls(details: &Value) -> Value {
    let mut details = details.clone();
    details.as_object_mut().map(|fields| fields.shift_remove("call_probabilities"));
    details
}

/// A trade's result and its position on the axis.
#[derive(Clone, Copy)]
pub struct Placed<'a> {
    pub x: f64,
    pub result: &'a Value,
}

/// Trades along an axis: by strike in a series for each kind, if any two differ in strike alone, and
/// else side by side by name.
pub struct Arranged<'a> {
    pub axis: Axis,
    pub series: Vec<(String, Vec<Placed<'a>>)>,
    pub is_by_strike: bool,
}

impl<'a> Arranged<'a> {
    pub fn new(exchange: &'a Exchange, list: &str, kind: fn(&Value) -> String) -> Self {
        let trades = exchange.asked(list);
        let results = exchange.results();
        let strike =
            |trade: &Value| trade["strike"].as_f64().unwrap_or(number(&trade["strike_offset"]));
        let pairs = zip(items(&trades), results);
        let groups =
            grouped(exchange.context.while_wanted(pairs.clone()), |(trade, _)| kind(trade));
        let is_by_strike = pairs.clone().all(|(trade, _)| !strike(trade).is_nan())
            && groups.iter().any(|(_, group)| {
                group.iter().any(|(trade, _)| strike(trade) != strike(group[0].0))
            });
        if !is_by_strike {
            let placed = results
                .iter()
                .enumerate()
                .map(|(place, result)| Placed { x: place as f64, result });
            let name = |(trade, _): (&Value, _)| match &trade["id"] {
                Value::Null => format!("{} {}", kind(trade), shown(&trade["strike"])).trim().into(),
                Value::String(id) => id.clone(),
                id => id.to_string(),
            };
            return Self {
                axis: Axis::categories(
                    "Trade",
                    exchange.context.while_wanted(pairs).map(name).collect(),
                ),
                series: vec![(String::new(), placed.collect())],
                is_by_strike,
            };
        }
        let are_rates = ["swap_rates", "annuity", "model"]
            .iter()
            .any(|name| exchange.request.get(name).is_some());
        let name = if trades[0]["strike"].is_null() { "Strike less forward" } else { "Strike" };
        let series = groups.into_iter().map(|(name, group)| {
            (
                name,
                group
                    .into_iter()
                    .map(|(trade, result)| Placed { x: strike(trade), result })
                    .collect(),
            )
        });
        let axis = if are_rates { Axis::percent(name) } else { Axis::plain(name, "as quoted") };
        Self { axis, series: series.collect(), is_by_strike }
    }
}

/// A label for a trade's terms other than its strike, such as `spread call 6M`.
pub fn kind(trade: &Value) -> String {
    let words = ["type", "direction", "knock", "side", "option"]
        .map(|name| text(&trade[name]).replace('_', " "));
    let times = ["expiry", "tenor", "maturity"].map(|name| shown_time(&trade[name]));
    let quantity = trade["quantity"]
        .as_f64()
        .filter(|&quantity| quantity != 1.0)
        .map(|_| format!("× {}", shown(&trade["quantity"])));
    let parts = words.into_iter().chain(times).chain([shown(&trade["barrier"])]).chain(quantity);
    parts.filter(|part| !part.is_empty() && part != "european").collect::<Vec<_>>().join(" ")
}

/// A value of each trade.
pub fn values(trades: &[Placed], value: impl Fn(&Value) -> f64) -> Vec<[f64; 2]> {
    trades.iter().map(|trade| [trade.x, value(trade.result)]).collect()
}

/// Two standard errors on each side of a value, where it has one.
pub fn noise(series: &[(String, Vec<Placed>)], name: &str) -> Series {
    let trades = series.iter().flat_map(|(_, trades)| trades);
    let noisy = trades.filter(|trade| trade.result["error"]["type"] == "standard_error");
    let range = |&Placed { x, result }: &Placed| {
        let value = number(&result[name]);
        let error = 2.0 * number(&result["error"]["value"]);
        [x, value - error, value + error]
    };
    Series::ranges("two standard errors", Mark::Whiskers, None, noisy.map(range))
}
