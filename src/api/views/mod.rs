//! Each operation's table and plot. They are drawn from the JSON of the request and of its answer,
//! so they show the numbers that a program gets.

mod copula;
mod densities;
mod dependence;
mod fits;
mod implied;
mod market;
mod notes;
mod portfolio;
mod prices;
mod risk;
mod surfaces;
mod tables;
mod trades;
mod xva;

use std::collections::HashMap;
use std::io::BufReader;

use serde_json::Value;

use super::request::Node;
use crate::base::{Context, Faults, Polled, Shown};
use crate::report::{Figure, Record, Table};
use crate::time::AsOf;
pub use copula::COPULA_FIT;
pub use densities::DENSITIES;
pub use dependence::DEPENDENCE_FIT;
pub use fits::{BASKET_FIT, RATES_FIT, SMILE_FIT};
pub use implied::{IMPLIED_CORRELATION, IMPLIED_VOLATILITY, INDEX_CORRELATION};
pub use market::MARKET;
pub use portfolio::PORTFOLIO;
pub use prices::PRICES;
pub use risk::{EXPOSURE, SURVIVAL};
pub use surfaces::{LOCAL_CORRELATION, LOCAL_VOLATILITY};
pub use xva::XVA;

/// A model whose summary is longer than this is left out, and appears only in the JSON.
const LONGEST_SUMMARY: usize = 2000;

/// How an operation's answer is shown.
#[derive(Clone, Copy)]
pub struct View {
    /// The name of the main table, and its rows.
    pub name: &'static str,
    records: fn(&Exchange) -> Vec<Record>,
    /// The list of the request that has an item for each row, if there is one.
    list: Option<&'static str>,
    figure: fn(&Exchange) -> Figure,
}

/// A request and its answer.
pub struct Exchange<'a> {
    pub request: Node<'a>,
    pub answer: Value,
    pub context: &'a Context,
}

/// Parses JSON text of any length, unless the work is stopped first.
pub fn parse(text: &[u8], context: &Context) -> serde_json::Result<Value> {
    serde_json::from_reader(BufReader::new(Polled(text, context)))
}

impl Exchange<'_> {
    /// A field of the request, or null.
    fn asked(&self, name: &str) -> Value {
        let field = self.context.poll().ok().and_then(|()| self.request.get(name));
        field.and_then(|field| parse(field.0.as_bytes(), self.context).ok()).unwrap_or_default()
    }

    /// Times as the request wrote them, in years.
    fn years(&self, times: &Value) -> Vec<f64> {
        if items(times).iter().all(Value::is_number) {
            return numbers(times);
        }
        let today = serde_json::from_value(self.asked("valuation_date")).ok();
        let times: Vec<_> = serde_json::from_value(times.clone()).unwrap_or_default();
        Faults::gather(self.context, |root| AsOf::new(today, root).rising(&times, root))
            .unwrap_or_default()
    }

    /// Collects a long list, which ends early if the request is stopped.
    fn rows(&self, records: impl Iterator<Item = Record>) -> Vec<Record> {
        self.context.while_wanted(records).collect()
    }

    /// The answer's results, or none once the request is stopped, so that a plot makes no further pass over them.
    fn results(&self) -> &[Value] {
        if self.context.poll().is_ok() { items(&self.answer["results"]) } else { &[] }
    }

    pub fn warnings(&self) -> &[Value] {
        items(&self.answer["warnings"])
    }
}

impl View {
    /// If there are warnings, a last column has the codes of those that concern each row.
    fn table(&self, exchange: &Exchange) -> Table {
        let mut table = Table::new((self.records)(exchange), exchange.context);
        let mut general = Vec::new();
        let mut by_row = HashMap::<usize, Vec<&str>>::new();
        for warning in exchange.warnings() {
            let row = |pointer: &Value| {
                let mut steps = text(pointer).split('/').skip(1);
                steps.next().filter(|&list| Some(list) == self.list).and(steps.next()?.parse().ok())
            };
            match items(&warning["pointers"]).iter().map(row).collect::<Option<Vec<usize>>>() {
                Some(rows) if !rows.is_empty() => rows
                    .into_iter()
                    .for_each(|row| by_row.entry(row).or_default().push(text(&warning["code"]))),
                _ => general.push(text(&warning["code"])),
            }
        }
        if !exchange.warnings().is_empty() {
            table.columns.push("warnings".into());
            for (place, row) in exchange.context.while_wanted(&mut table.rows).enumerate() {
                let codes =
                    general.iter().copied().chain(by_row.remove(&place).unwrap_or_default());
                row.push(distinct(codes).join(" ").into());
            }
        }
        table
    }

    /// What a terminal shows below the table: the figure's notes, and what was fitted.
    pub fn summary(&self, exchange: &Exchange) -> String {
        let is_short = |line: &String| line.len() < LONGEST_SUMMARY;
        let fitted = ["model", "copula", "distribution", "counterparty", "sensitivities"]
            .into_iter()
            .filter_map(|name| {
                exchange.answer.get(name).map(|value| format!("{name}: {value}")).filter(is_short)
            });
        let lines: String = (self.figure)(exchange)
            .notes
            .into_iter()
            .chain(fitted)
            .map(|line| line + "\n")
            .collect();
        if lines.is_empty() { lines } else { format!("\n{lines}") }
    }

    pub fn figure(&self, exchange: &Exchange) -> Figure {
        let figure = (self.figure)(exchange);
        match distinct(exchange.warnings().iter().map(|warning| text(&warning["code"]))) {
            codes if codes.is_empty() => figure,
            codes => figure.noting(format!("Warnings: {}", codes.join(", "))),
        }
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    grouped(names, |name| name.to_string()).into_iter().map(|(_, same)| same[0]).collect()
}

/// The items of each name, in the order in which the names first come.
fn grouped<T>(
    items: impl Iterator<Item = T>,
    name: impl Fn(&T) -> String,
) -> Vec<(String, Vec<T>)> {
    let mut groups = Vec::<(String, Vec<T>)>::new();
    let mut places = HashMap::new();
    for item in items {
        let place = *places.entry(name(&item)).or_insert_with_key(|name| {
            groups.push((name.clone(), Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(item);
    }
    groups
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// The value as a number, or else NaN, which plots skip.
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

fn numbers(value: &Value) -> Vec<f64> {
    items(value).iter().map(number).collect()
}

fn matrix(value: &Value) -> Vec<Vec<f64>> {
    items(value).iter().map(numbers).collect()
}

/// Two fields of each row.
fn points<'a>(rows: impl IntoIterator<Item = &'a Value>, x: &str, y: &str) -> Vec<[f64; 2]> {
    rows.into_iter().map(|row| [number(&row[x]), number(&row[y])]).collect()
}

/// Four digits of a number, or text as it is.
fn shown(value: &Value) -> String {
    value.as_f64().map_or_else(|| text(value).into(), |number| Shown::roughly(number).to_string())
}

/// `0.25y`, or a tenor or a date as it was written.
fn shown_time(time: &Value) -> String {
    time.as_f64()
        .map_or_else(|| text(time).into(), |years| format!("{}y", Shown::to_digits(years, 3)))
}

/// A value with its error, as `12.35 ± 0.021`.
fn with_error(value: &Value, error: &Value) -> String {
    format!(
        "{} ± {}",
        Shown::to_digits(number(value), 6),
        Shown::to_digits(number(&error["value"]), 2)
    )
}

/// The family with its rotation, as `clayton_180`.
fn copula_name(copula: &Value) -> String {
    match copula["rotation"].as_u64() {
        None | Some(0) => text(&copula["type"]).into(),
        Some(rotation) => format!("{}_{rotation}", text(&copula["type"])),
    }
}

/// An asset's `name`, or else its index.
fn asset_name(assets: &Value, place: usize) -> String {
    assets[place]["name"].as_str().map_or_else(|| format!("asset {place}"), String::from)
}
