//! A column of zero rates beside the expiries, which gives a request that has no `rate` its curve.

use serde_json::{Value, json};

use super::Source;
use super::cells::Cells;
use super::names::Title;
use crate::base::{Checked, Faults, Shown};
use crate::market::{Clock, Time};
use crate::sheet::{self, Row};

pub struct Rates {
    column: Option<usize>,
    /// An expiry, its rate, and their line.
    nodes: Vec<(Value, f64, u32)>,
}

impl Rates {
    pub fn new(source: Source, cells: &Cells) -> Self {
        let is_wanted = source.lacks("rate")
            && ["annuity", "short_rate"].iter().all(|other| source.request.get(other).is_none());
        Self {
            column: cells.titles.iter().position(Title::is_rate).filter(|_| is_wanted),
            nodes: Vec::new(),
        }
    }

    /// Takes a row's rate, and gives its column if it did.
    pub fn add(&mut self, expiry: &Value, row: Row, cells: &Cells) -> Checked<Option<usize>> {
        let column =
            self.column.filter(|&column| !expiry.is_null() && !sheet::is_missing(row.cell(column)));
        if let Some(column) = column {
            self.nodes.push((expiry.clone(), cells.number(row, column)?, row.line));
        }
        Ok(column)
    }

    pub fn curve(
        self,
        Source { request, at, .. }: Source,
    ) -> Checked<Option<(&'static str, String)>> {
        // An expiry that cannot be read is refused later, at its own item.
        let (mut nodes, _) = at.work(|context| {
            Ok(Faults::collect(context, |root| {
                let clock =
                    Clock::new(request.get("valuation_date").and_then(|date| date.read()), root);
                let timed = |(expiry, rate, line): (Value, f64, u32)| {
                    let time: Time = serde_json::from_value(expiry.clone()).ok()?;
                    Some((clock.years(&time, root).ok()?, expiry, rate, line))
                };
                self.nodes.into_iter().filter_map(timed).collect::<Vec<_>>()
            }))
        })?;
        nodes.sort_by(|a, b| a.0.total_cmp(&b.0));
        for [(years, _, rate, line), (next_years, _, next_rate, next_line)] in nodes.array_windows()
        {
            at.require(
                years != next_years || rate == next_rate,
                format_args!(
                    "has two rates for one expiry: {} in row {line} and {} in row {next_line}",
                    Shown(*rate),
                    Shown(*next_rate)
                ),
            )?;
        }
        nodes.dedup_by_key(|node| node.0);
        let (times, rates): (Vec<Value>, Vec<f64>) =
            nodes.into_iter().map(|(_, time, rate, _)| (time, rate)).unzip();
        Ok((!times.is_empty())
            .then(|| ("rate", json!({"times": times, "zero_rates": rates}).to_string())))
    }
}
