//! A book's prices, and its risk by bucket.

use serde_json::Value;

use super::{Exchange, View, grouped, items, number, shown, text, trades, with_error};
use crate::report::{Axis, Figure, Mark, Panel, Series};

pub const PORTFOLIO: View = View {
    name: "results",
    records: |exchange| trades::records(exchange, "trades"),
    list: Some("trades"),
    figure,
};

/// The most trades that get a bar, and the most curves that get a panel.
const MOST_BARS: usize = 30;
const MOST_PANELS: usize = 8;

fn bars(title: &str, [across, up]: [&str; 2], bars: Vec<(String, f64)>) -> Panel {
    let points = Vec::from_iter(bars.iter().enumerate().map(|(place, bar)| [place as f64, bar.1]));
    let across = Axis::categories(across, bars.into_iter().map(|(name, _)| name).collect());
    Panel::new(title, across, Axis::plain(up, "first currency")).with([Series::new(
        "",
        Mark::Bars,
        0,
        points,
    )])
}

fn figure(exchange: &Exchange) -> Figure {
    let answer = &exchange.answer;
    let mut prices =
        Vec::from_iter(exchange.results().iter().map(|own| number(&own["price"])).enumerate());
    let title = if prices.len() > MOST_BARS { "The largest prices" } else { "Prices" };
    prices.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    prices.truncate(MOST_BARS);
    prices.sort_by_key(|&(place, _)| place);
    let name = |place: usize| {
        answer["results"][place]
            .get("id")
            .map_or(format!("trade {place}"), |id| id.as_str().map_or(id.to_string(), String::from))
    };
    let prices = prices.into_iter().map(|(place, price)| (name(place), price)).collect();
    let mut panels = vec![bars(title, ["Trade", "Price"], prices)];

    let label = |row: &&Value| format!("{} {}", text(&row["name"]), text(&row["measure"]));
    let totals = items(&answer["risk"]).iter().map(|row| (label(&row), number(&row["move"])));
    panels.push(bars("Risk", ["Input", "Move for 1bp"], totals.collect()));
    for (title, rows) in
        grouped(items(&answer["buckets"]).iter(), label).into_iter().take(MOST_PANELS)
    {
        let moves = rows.iter().map(|row| (shown(&row["bucket"]), number(&row["move"])));
        panels.push(bars(&title, ["Bucket", "Move for 1bp"], moves.collect()));
    }
    Figure::new("Portfolio", panels)
        .noting(format!("The value is {}.", with_error(&answer["value"], &answer["error"])))
}
