//! A book's prices, its risk, its scenarios and its explain.

use serde_json::Value;

use super::{
    Exchange, View, grouped, items, notes, number, numbers, shown, text, trades, with_error,
};
use crate::math::rising_order;
use crate::report::{Axis, Figure, Heat, Mark, Panel, Series};

pub const PORTFOLIO: View = View {
    name: "results",
    records: |exchange| trades::records(exchange, "trades"),
    list: Some("trades"),
    figure,
};

/// The most bars of a panel, the most inputs whose buckets get a panel, and the most notes that get theirs.
const MOST_BARS: usize = 30;
const MOST_PANELS: usize = 8;
const MOST_NOTES: usize = 2;

pub(super) const UNIT: &str = "first currency";

/// Of too many bars, the largest are drawn, in their order.
pub(super) fn bars(title: &str, [across, up]: [&str; 2], mut bars: Vec<(String, f64)>) -> Panel {
    let mut title = title.to_owned();
    if bars.len() > MOST_BARS {
        title += &format!(": the {MOST_BARS} largest of {}", bars.len());
        let mut largest = rising_order(&bars, |bar| -bar.1.abs().max(0.0));
        largest.truncate(MOST_BARS);
        largest.sort_unstable();
        bars = largest.into_iter().map(|place| bars[place].clone()).collect();
    }
    let points = Vec::from_iter(bars.iter().enumerate().map(|(place, bar)| [place as f64, bar.1]));
    let across = Axis::categories(across, bars.into_iter().map(|(name, _)| name).collect());
    Panel::new(title, across, Axis::plain(up, UNIT)).with([Series::new("", Mark::Bars, 0, points)])
}

pub(super) fn label(id: &Value) -> String {
    id.as_str().map_or(id.to_string(), String::from)
}

fn trade_name(place: usize, result: &Value) -> String {
    result.get("id").map_or(format!("trade {place}"), label)
}

/// The panels of the rows that are chosen. `prefix` leads their titles.
pub(super) fn risk(
    answer: &Value,
    prefix: &str,
    is_chosen: impl Fn(&&Value) -> bool,
) -> Vec<Panel> {
    let names =
        |row: &Value| format!("{} {}", text(&row["name"]), text(&row["second"])).trim().to_owned();
    let axis = |rows: &[&Value]| format!("Move for {}", text(&rows[0]["per"]));
    let of_measure = |(_, rows): (String, Vec<&Value>)| {
        let moves = rows.iter().map(|row| (names(row), number(&row["move"])));
        bars(
            &format!("{prefix}{}", text(&rows[0]["measure"]).replace('_', " ")),
            ["Input", &axis(&rows)],
            moves.collect(),
        )
    };
    let of_input = |(title, rows): (String, Vec<&Value>)| {
        let moves = rows.iter().map(|row| (shown(&row["bucket"]), number(&row["move"])));
        match rows[0].get("moneyness") {
            Some(_) => by_expiry_and_strike(&title, &axis(&rows), &rows),
            None => bars(&title, ["Bucket", &axis(&rows)], moves.collect()),
        }
    };
    let totals = grouped(items(&answer["risk"]).iter().filter(&is_chosen), |row| {
        format!("{} {}", row["measure"], row["per"])
    });
    let buckets = grouped(items(&answer["buckets"]).iter().filter(&is_chosen), |row| {
        format!("{prefix}{} {}", names(row), text(&row["measure"]))
    });
    let buckets = buckets.into_iter().filter(|(_, rows)| rows.len() > 1).take(MOST_PANELS);
    totals.into_iter().map(of_measure).chain(buckets.map(of_input)).collect()
}

/// A heat map whose rows and columns have names.
fn heat(title: &str, axes: [(&str, Vec<String>); 2], name: &str, values: Vec<Vec<f64>>) -> Panel {
    let grids =
        axes.each_ref().map(|(_, names)| (0..names.len()).map(|place| place as f64).collect());
    let [across, up] = axes.map(|(name, names)| Axis::categories(name, names));
    Panel::new(title, across, up).heated(Heat { axis: Axis::plain(name, UNIT), grids, values })
}

fn by_expiry_and_strike(title: &str, name: &str, rows: &[&Value]) -> Panel {
    let expiries = Vec::from_iter(rows.chunk_by(|a, b| a["bucket"] == b["bucket"]));
    let across = expiries.iter().map(|rows| shown(&rows[0]["bucket"])).collect();
    let up = expiries[0].iter().map(|row| shown(&row["moneyness"])).collect();
    let values =
        expiries.iter().map(|rows| rows.iter().map(|row| number(&row["move"])).collect()).collect();
    heat(title, [("Expiry", across), ("Strike over forward", up)], name, values)
}

/// The listed scenarios as bars, and the ladder as a heat map.
fn scenarios(exchange: &Exchange) -> [Panel; 2] {
    let (all, ladder) = (items(&exchange.answer["scenarios"]), exchange.asked("ladder"));
    let [spots, volatilities] = ["spot", "volatility"].map(|name| match (&ladder, &ladder[name]) {
        (Value::Object(_), Value::Null) => vec![0.0],
        (_, moves) => numbers(moves),
    });
    let (listed, rungs) = all.split_at(all.len().saturating_sub(spots.len() * volatilities.len()));
    let orders = [&spots, &volatilities].map(|moves| rising_order(moves, |&size| size));
    let change = |spot: usize, volatility: usize| {
        rungs
            .get(spot * volatilities.len() + volatility)
            .map_or(f64::NAN, |own| number(&own["change"]))
    };
    let values = orders[0]
        .iter()
        .map(|&spot| orders[1].iter().map(|&volatility| change(spot, volatility)).collect())
        .collect();
    let names = |moves: &[f64], order: &[usize]| {
        order.iter().map(|&place| shown(&(100.0 * moves[place]).into())).collect()
    };
    let axes = [
        ("Move of the spots (%)", names(&spots, &orders[0])),
        ("Move of the volatilities (points)", names(&volatilities, &orders[1])),
    ];
    let changes = listed.iter().map(|own| (label(&own["id"]), number(&own["change"])));
    [
        bars("Scenarios", ["Scenario", "Change"], changes.collect()),
        heat("Ladder", axes, "Change", values),
    ]
}

fn waterfall(rows: &[Value]) -> Panel {
    let (mut total, mut steps) = (0.0, [Vec::new(), Vec::new()]);
    for (place, row) in rows.iter().enumerate() {
        let (before, change) = (total, number(&row["change"]));
        total += change;
        // A bar between two equal values would be drawn from 0.
        steps[usize::from(change < 0.0)].extend((total != before).then_some([
            place as f64,
            before,
            total,
        ]));
    }
    let names =
        rows.iter().map(|row| text(&row["cause"])).chain(["total"]).map(String::from).collect();
    let [gains, losses] = steps;
    Panel::new(
        "The change since the previous market",
        Axis::categories("Cause", names),
        Axis::plain("Change", UNIT),
    )
    .with([
        Series::ranges("gain", Mark::Bars, 2, gains),
        Series::ranges("loss", Mark::Bars, 1, losses),
        Series::new("", Mark::Bars, None, (!rows.is_empty()).then_some([rows.len() as f64, total])),
    ])
}

fn figure(exchange: &Exchange) -> Figure {
    let answer = &exchange.answer;
    let results = exchange.results().iter().enumerate();
    let prices =
        results.filter_map(|(place, own)| Some((trade_name(place, own), own["price"].as_f64()?)));
    let mut panels = vec![bars("Prices", ["Trade", "Price"], prices.collect())];
    // In a larger book, no one note matters enough to be valued again for a plot.
    if (1..=MOST_NOTES)
        .contains(&exchange.results().iter().filter(|own| own.get("details").is_some()).count())
    {
        let trades = exchange.asked("trades");
        panels.retain(|_| exchange.results().len() > 1);
        for (place, note) in notes::notes(&trades, exchange) {
            panels.extend(notes::panels(&trade_name(place, note.1), note, exchange));
        }
    }
    panels.extend(risk(answer, "", |_| true));
    panels.extend(scenarios(exchange));
    panels.push(waterfall(items(&answer["explain"])));
    Figure::new("Portfolio", panels)
        .noting(format!("The value is {}.", with_error(&answer["value"], &answer["error"])))
}
