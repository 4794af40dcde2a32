//! Prices by strike, with the other copulas and the bounds.

use serde_json::Value;

use super::trades::{self, Arranged, Placed, noise, values};
use super::{Exchange, View, copula_name, grouped, items, number, text};
use crate::report::{Axis, Figure, Mark, Panel, Series};

pub const PRICES: View = View {
    name: "results",
    records: |exchange| trades::records(exchange, "trades"),
    list: Some("trades"),
    figure,
};

/// The most panels of comparisons. Each kind of trade gets one.
const MOST_PANELS: usize = 6;

fn figure(exchange: &Exchange) -> Figure {
    let Arranged { axis, series, is_by_strike } = Arranged::new(exchange, "trades", trades::kind);
    let panel =
        |title: &str| Panel::new(title, axis.clone(), Axis::plain("Price", "present value"));
    let has = |name| exchange.results().iter().any(|result| !result[name].is_null());
    let title = if is_by_strike { "Price by strike" } else { "Price by trade" };
    let mut panels: Vec<Panel> = Vec::new();
    if has("comparison") || has("bounds") || has("practitioner") {
        let shown = series.iter().take(MOST_PANELS);
        panels.extend(
            shown
                .clone()
                .map(|(name, trades)| panel(name).with(compared(trades, is_by_strike, |_| 0.0))),
        );
        if let [(_, trades)] = &series[..]
            && has("comparison")
        {
            let differences = Panel::new(
                "What each copula adds",
                axis.clone(),
                Axis::plain("Difference", "present value"),
            );
            // The bounds are left out, since they are so far away that they would hide the other series.
            panels.push(
                differences.with(
                    compared(trades, is_by_strike, |result| number(&result["price"]))
                        .into_iter()
                        .skip(1),
                ),
            );
        }
    } else {
        let mark = if is_by_strike { Mark::Beads } else { Mark::Bars };
        let of = |name: &'static str| {
            series.iter().enumerate().map(move |(colour, (kind, trades))| {
                let label = if kind.is_empty() { name.replace('_', " ") } else { kind.clone() };
                Series::new(label, mark, colour, values(trades, |result| number(&result[name])))
            })
        };
        panels.push(panel("").with(of("price").chain([noise(&series, "price")])));
        if is_by_strike {
            panels.push(
                Panel::new("", axis.clone(), Axis::percent("Implied volatility"))
                    .with(of("implied_volatility")),
            );
            panels.push(
                Panel::new("", axis.clone(), Axis::basis_points("Normal volatility"))
                    .with(of("normal_volatility")),
            );
        }
    }
    let errors = exchange.results().iter().map(|result| number(&result["error"]["value"]));
    let method = text(&exchange.answer["method"]["type"]).replace('_', " ");
    let figure = Figure::new(title, panels)
        .noting(format!("By {method}. The largest error is {:.1e}.", errors.fold(0.0, f64::max)));
    if has("comparison") && series.len() > MOST_PANELS {
        return figure
            .noting(format!("The first {MOST_PANELS} kinds of trade of {}.", series.len()));
    }
    figure
}

/// The bounds, the other prices and the price itself, each less `base`.
fn compared(trades: &[Placed], is_by_strike: bool, base: fn(&Value) -> f64) -> Vec<Series> {
    let [band, line, own] = if is_by_strike && trades.len() > 1 {
        [Mark::Band, Mark::Dashes, Mark::Beads]
    } else {
        [Mark::Whiskers, Mark::Dots, Mark::Dots]
    };
    let bounds = trades.iter().map(|&Placed { x, result }| {
        [x, number(&result["bounds"]["lower"]), number(&result["bounds"]["upper"])]
    });
    let others = trades.iter().flat_map(|&Placed { x, result }| {
        let copulas =
            items(&result["comparison"]).iter().map(|other| (copula_name(&other["copula"]), other));
        let usual = result.get("practitioner").map(|usual| ("practitioner".to_owned(), usual));
        copulas
            .chain(usual)
            .map(move |(name, other)| (name, [x, number(&other["price"]) - base(result)]))
    });
    let others = grouped(others, |(name, _)| name.clone());
    // Offset the dots of one trade, which would otherwise hide each other.
    let apart =
        |place: usize| if is_by_strike { 0.0 } else { 0.35 * place as f64 / others.len() as f64 };
    let mut series = vec![Series::ranges("bounds over all dependence", band, None, bounds)];
    series.extend((1..).zip(&others).map(|(colour, (name, points))| {
        Series::new(
            name.replace('_', " "),
            line,
            colour,
            points.iter().map(|(_, [x, y])| [x + apart(colour), *y]),
        )
    }));
    series.push(Series::new(
        "as requested",
        own,
        0,
        values(trades, |result| number(&result["price"]) - base(result)),
    ));
    series
}
