//! Implied volatility and implied correlation, by strike.

use serde_json::Value;

use super::fits::volatility_axis;
use super::trades::{self, Arranged, noise, values};
use super::{Exchange, View, number, shown, shown_time};
use crate::report::{Axis, Figure, Mark, Panel, Record, Series};

pub const IMPLIED_VOLATILITY: View = View {
    name: "results",
    records: |exchange| trades::records(exchange, "quotes"),
    list: Some("quotes"),
    figure: |exchange| {
        let quotes = Arranged::new(exchange, "quotes", trades::kind);
        smile("Implied volatility", exchange, quotes, "volatility", volatility_axis(exchange))
    },
};

pub const IMPLIED_CORRELATION: View = View {
    name: "results",
    records: |exchange| trades::records(exchange, "trades"),
    list: Some("trades"),
    figure: |exchange| {
        // Calls and puts make one smile.
        let kind = |trade: &Value| {
            format!("{} {}", shown(&trade["type"]).replace('_', " "), shown_time(&trade["expiry"]))
        };
        let trades = Arranged::new(exchange, "trades", kind);
        let has_correlation =
            exchange.results().iter().any(|result| result["correlation"].is_number());
        let (name, label) = if has_correlation {
            ("correlation", "Correlation")
        } else {
            ("kendall_tau", "Kendall's tau")
        };
        smile("Implied correlation", exchange, trades, name, Axis::percent(label))
    },
};

pub const INDEX_CORRELATION: View = View {
    name: "results",
    records: |exchange| vec![Record::default().omitting(&exchange.answer, &["warnings"])],
    list: None,
    figure: |exchange| {
        let [lower, upper] =
            ["lower", "upper"].map(|end| number(&exchange.answer["volatility_range"][end]));
        // The index's variance is linear in the correlation.
        let curve = (0..=50)
            .map(|step| f64::from(step) / 50.0)
            .map(|rho| [rho, (lower * lower + rho * (upper * upper - lower * lower)).sqrt()]);
        let market =
            [number(&exchange.answer["correlation"]), number(&exchange.asked("index_volatility"))];
        let series = [
            Series::new("from the stocks", Mark::Line, 0, curve),
            Series::new("market", Mark::Dots, 1, [market]),
        ];
        let panel = Panel::new("", Axis::percent("Correlation"), Axis::percent("Index volatility"))
            .with(series);
        Figure::new("The index's volatility by correlation", [panel])
    },
};

fn smile(
    title: &str,
    exchange: &Exchange,
    Arranged { axis, series, is_by_strike }: Arranged,
    name: &str,
    y: Axis,
) -> Figure {
    let mark = if is_by_strike { Mark::Beads } else { Mark::Dots };
    let lines = series.iter().enumerate().map(|(colour, (kind, trades))| {
        Series::new(
            if kind.is_empty() { "implied" } else { kind },
            mark,
            colour,
            values(trades, |result| number(&result[name])),
        )
    });
    let results = exchange.results();
    let solved = results.iter().filter(|result| result["status"] == "solved").count();
    Figure::new(title, [Panel::new("", axis, y).with(lines.chain([noise(&series, name)]))])
        .noting(format!("{solved} of {} quotes are solved.", results.len()))
}
