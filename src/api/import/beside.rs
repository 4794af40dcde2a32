//! Columns of rates, yields or forwards beside the expiries. Each gives a curve to a request that lacks it.

use serde_json::{Value, json};

use super::cells::Cells;
use super::source::Source;
use super::values::PERCENT;
use crate::base::{Checked, Shown};
use crate::sheet::{self, Row};

/// Each entry is a request field, the name of its values, and the fields that can replace it.
const CURVES: [(&str, &str, &[&str]); 3] = [
    ("rate", "zero_rates", &["annuity", "short_rate"]),
    ("dividend_yield", "zero_rates", &["annuity", "forward", "dividends", "implied_forward"]),
    ("forward", "values", &["spot", "implied_forward"]),
];

struct Curve {
    field: &'static str,
    values: &'static str,
    column: usize,
    power: i32,
    /// An expiry, its value, and their line.
    nodes: Vec<(Value, f64, u32)>,
}

pub struct Curves(Vec<Curve>);

impl Curves {
    pub fn new(cells: &Cells, has_expiries: bool) -> Self {
        let source = cells.source;
        let is_given = |other: &&str| {
            source.given(other).is_some_and(|given| given.0 != "false") || source.has_settled(other)
        };
        let curve = |(field, values, others): (&'static str, &'static str, &[&str])| {
            let column = cells.meaning(field).find(|&column| !cells.is_taken(column))?;
            (has_expiries && source.lacks(field) && !others.iter().any(is_given)).then_some(())?;
            cells.take(column, field);
            let is_percent = values == "zero_rates" && cells.are_above(&[column], 0.5);
            if is_percent {
                cells.warn_of_unit(&[column], PERCENT);
            }
            let power = if is_percent { PERCENT } else { cells.title(column).power };
            Some(Curve { field, values, column, power, nodes: Vec::new() })
        };
        Self(CURVES.into_iter().filter_map(curve).collect())
    }

    pub fn add(&mut self, expiry: &Value, row: Row, cells: &Cells) -> Checked<()> {
        for Curve { column, power, nodes, .. } in &mut self.0 {
            if !expiry.is_null() && !sheet::is_missing(row.cell(*column)) {
                let value = cells.scaled(row, *column, *power)?;
                if nodes.last().is_none_or(|(last, own, _)| (last, *own) != (expiry, value)) {
                    nodes.push((expiry.clone(), value, row.line));
                }
            }
        }
        Ok(())
    }

    pub fn settle(self, source: Source) -> Checked<()> {
        for Curve { field, values, nodes, .. } in self.0 {
            let years = source.years(nodes.iter().map(|(expiry, ..)| expiry))?;
            let timed = years
                .into_iter()
                .zip(nodes)
                .filter_map(|(years, node)| Some((years.filter(|&years| years >= 0.0)?, node)));
            let mut nodes: Vec<_> = timed.collect();
            nodes.sort_by(|a, b| a.0.total_cmp(&b.0));
            for [(years, (_, value, line)), (next_years, (_, next, next_line))] in
                nodes.array_windows()
            {
                let [one, other] = [*value, *next].map(Shown);
                let fault = format_args!(
                    "has two values of `{field}` for one expiry: {one} in row {line} and {other} in row {next_line}"
                );
                source.at.require(years != next_years || value == next, fault)?;
            }
            nodes.dedup_by_key(|node| node.0);
            let (times, numbers): (Vec<Value>, Vec<f64>) =
                nodes.into_iter().map(|(_, (time, value, _))| (time, value)).unzip();
            if !times.is_empty() {
                source.settle(field, json!({"times": times, values: numbers}));
            }
        }
        Ok(())
    }
}
