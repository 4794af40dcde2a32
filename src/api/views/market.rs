//! The curves of a fitted market.

use std::iter::zip;

use serde_json::Value;

use super::{Exchange, View, items, numbers, text};
use crate::report::{Axis, Figure, Mark, Panel, Record, Series};

pub const MARKET: View = View { name: "curves", records, list: None, figure };

/// A flat curve is drawn to the market's last node, and at least this many years.
const SHORTEST_PLOT: f64 = 1.0;

/// The points between two nodes at which a zero rate or a survival probability is drawn.
const POINTS: u32 = 8;

/// A rate that is constant in steps: a forward rate, a hazard rate or a volatility.
struct Steps<'a> {
    name: &'a str,
    /// The start and the end of each step, with its rate.
    spans: Vec<[f64; 3]>,
}

impl<'a> Steps<'a> {
    fn new(name: &'a Value, times: Vec<f64>, rates: impl IntoIterator<Item = f64>) -> Self {
        let starts = [0.0].into_iter().chain(times.clone());
        let spans = zip(zip(starts, times), rates).map(|((start, end), rate)| [start, end, rate]);
        Self { name: text(name), spans: spans.collect() }
    }

    fn of_curve(name: &'a Value, curve: &Value) -> Self {
        let times = numbers(&curve["times"]);
        let nodes = Vec::from_iter(
            [(0.0, 1.0)].into_iter().chain(zip(times.clone(), numbers(&curve["discount_factors"]))),
        );
        Self::new(name, times, nodes.array_windows().map(|[a, b]| (a.1 / b.1).ln() / (b.0 - a.0)))
    }

    /// From a number, or from `times` and the list called `values`.
    fn of_field(name: &'a Value, field: &Value, values: &str, exchange: &Exchange) -> Self {
        match field.as_f64() {
            Some(flat) => Self::new(name, vec![SHORTEST_PLOT], [flat]),
            None => Self::new(name, exchange.years(&field["times"]), numbers(&field[values])),
        }
    }

    fn until(mut self, horizon: f64) -> Self {
        self.spans.last_mut().into_iter().for_each(|last| last[1] = last[1].max(horizon));
        self
    }

    fn rates(&self) -> impl Iterator<Item = [f64; 2]> {
        self.spans.iter().flat_map(|&[start, end, rate]| [[start, rate], [end, rate]])
    }

    /// Each of some times in every step, with the integral of the rate up to it.
    fn integrals(&self, points: u32) -> Vec<[f64; 2]> {
        let mut all: Vec<[f64; 2]> = Vec::new();
        for &[start, end, rate] in &self.spans {
            let before = all.last().map_or(0.0, |&[_, integral]| integral);
            let lengths =
                (1..=points).map(|point| (end - start) * f64::from(point) / f64::from(points));
            all.extend(lengths.map(|length| [start + length, before + rate * length]));
        }
        all
    }
}

/// Each curve of rates as the answer has it, with its name.
fn curves(market: &Value) -> impl Iterator<Item = (&Value, &Value)> {
    let of = |list, field| {
        items(&market[list]).iter().filter_map(move |own| Some((&own["name"], own.get(field)?)))
    };
    of("currencies", "rate").chain(of("indices", "curve"))
}

fn credits<'a>(exchange: &'a Exchange) -> Vec<Steps<'a>> {
    let credits = exchange.context.while_wanted(items(&exchange.answer["market"]["credits"]));
    credits.map(|own| Steps::of_field(&own["name"], &own["hazard"], "rates", exchange)).collect()
}

fn volatilities<'a>(exchange: &'a Exchange) -> Vec<Steps<'a>> {
    let of = |own: &'a Value| {
        Some(Steps::of_field(
            &own["name"],
            &own.get("short_rate")?["volatility"],
            "values",
            exchange,
        ))
    };
    items(&exchange.answer["market"]["currencies"]).iter().filter_map(of).collect()
}

fn records(exchange: &Exchange) -> Vec<Record> {
    let row = |name: &str, time: f64, cells: &[(&str, f64)]| {
        let record = Record::default().with("name", &name.into()).with("time", &time.into());
        cells.iter().fold(record, |record, &(name, value)| record.with(name, &value.into()))
    };
    let mut rows = Vec::new();
    for (name, curve) in curves(&exchange.answer["market"]) {
        let steps = Steps::of_curve(name, curve);
        rows.extend(zip(&steps.spans, numbers(&curve["discount_factors"])).map(
            |(&[_, time, forward], factor)| {
                row(
                    steps.name,
                    time,
                    &[
                        ("discount_factor", factor),
                        ("zero_rate", -factor.ln() / time),
                        ("forward_rate", forward),
                    ],
                )
            },
        ));
    }
    for steps in volatilities(exchange) {
        rows.extend(
            steps.spans.iter().map(|&[_, time, own]| row(steps.name, time, &[("volatility", own)])),
        );
    }
    for steps in credits(exchange) {
        rows.extend(zip(&steps.spans, steps.integrals(1)).map(
            |(&[_, time, hazard], [_, integral])| {
                row(steps.name, time, &[("survival", (-integral).exp()), ("hazard", hazard)])
            },
        ));
    }
    rows
}

fn figure(exchange: &Exchange) -> Figure {
    let curves = Vec::from_iter(
        curves(&exchange.answer["market"]).map(|(name, curve)| Steps::of_curve(name, curve)),
    );
    let panel = |title: &str,
                 axis: Axis,
                 all: &mut dyn Iterator<Item = Steps>,
                 points: fn(&Steps) -> Vec<[f64; 2]>| {
        let all = Vec::from_iter(all);
        let horizon =
            all.iter().filter_map(|own| Some(own.spans.last()?[1])).fold(SHORTEST_PLOT, f64::max);
        let line = |(colour, own): (usize, Steps)| {
            Series::new(own.name, Mark::Line, colour, points(&own.until(horizon)))
        };
        Panel::new(title, Axis::years("Time"), axis).with(all.into_iter().enumerate().map(line))
    };
    let copies = || curves.iter().map(|own| Steps { spans: own.spans.clone(), ..*own });
    let rates = |own: &Steps| own.rates().collect();
    let zero_rates = |own: &Steps| {
        own.integrals(POINTS).iter().map(|&[time, integral]| [time, integral / time]).collect()
    };
    let survival = |own: &Steps| {
        let integrals = [[0.0; 2]].into_iter().chain(own.integrals(POINTS));
        integrals.map(|[time, integral]| [time, (-integral).exp()]).collect()
    };
    let panels = [
        panel("Zero rates", Axis::percent("Continuous rate"), &mut copies(), zero_rates),
        panel("Forward rates", Axis::percent("Instantaneous rate"), &mut copies(), rates),
        panel(
            "Survival",
            Axis::percent("Probability"),
            &mut credits(exchange).into_iter(),
            survival,
        ),
        panel(
            "Hull-White volatility",
            Axis::basis_points("Volatility"),
            &mut volatilities(exchange).into_iter(),
            rates,
        ),
    ];
    Figure::new("Market", panels)
}
