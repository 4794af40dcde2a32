//! An autocallable's observations, and its value against its performance.

use std::iter::zip;

use serde_json::{Value, json};

use super::{Exchange, items, number, numbers, parse, shown_time};
use crate::api::find;
use crate::report::{Axis, Mark, Panel, Record, Series};

/// The value is drawn at so many even steps of the performance, over this range and today's.
const STEPS: u32 = 16;
const RANGE: [f64; 2] = [0.4, 1.2];

/// The standard error of the plot's values, as a share of the notional.
const TOLERANCE: f64 = 1e-3;

/// Each note's index, terms and result.
pub fn notes<'a>(
    trades: &'a Value,
    exchange: &'a Exchange,
) -> impl Iterator<Item = (usize, (&'a Value, &'a Value))> {
    zip(items(trades), exchange.results())
        .enumerate()
        .filter(|(_, (_, result))| result.get("details").is_some())
}

pub fn observations(exchange: &Exchange) -> Vec<Record> {
    let trades = exchange.asked("trades");
    let rows = notes(&trades, exchange).flat_map(|(place, (terms, result))| {
        let trade = Record::default().with("trade", &place.into()).picking(result, &["id"]);
        let chances = items(&result["details"]["call_probabilities"]);
        zip(items(&terms["observations"]), chances)
            .map(move |(own, chance)| trade.clone().with("", own).with("call_probability", chance))
    });
    exchange.rows(rows)
}

pub fn panels(name: &str, (terms, result): (&Value, &Value), exchange: &Exchange) -> [Panel; 2] {
    let dates = items(&terms["observations"]).iter().map(|own| shown_time(&own["time"])).collect();
    let chances = numbers(&result["details"]["call_probabilities"])
        .into_iter()
        .enumerate()
        .map(|(place, chance)| [place as f64, chance]);
    let calls = Panel::new(
        format!("The chance that {name} is called"),
        Axis::categories("Observation", dates),
        Axis::percent("Chance"),
    );
    let (today, curve) = by_performance(terms, exchange).unwrap_or_default();
    let price = number(&result["price"]);
    let kind = match terms["performance"].as_str() {
        Some("best") => "Best performance",
        Some("average") => "Average performance",
        _ => "Worst performance",
    };
    let marked = [[today, price]].into_iter().filter(|_| !curve.is_empty());
    let value = Panel::new(
        format!("The value of {name} as all its spots move"),
        Axis::percent(kind),
        Axis::plain("Value", "first currency"),
    )
    .with([Series::new("today", Mark::Dots, 1, marked)])
    .with([Series::new(
        "",
        Mark::Line,
        0,
        curve.into_iter().map(|[performance, change]| [performance, price + change]),
    )]);
    [calls.with([Series::new("", Mark::Bars, 0, chances)]), value]
}

/// Today's performance, and the change in value at others. They come from scenarios of the note alone.
fn by_performance(terms: &Value, exchange: &Exchange) -> Option<(f64, Vec<[f64; 2]>)> {
    let market = exchange.asked("market");
    let known = items(&market["assets"]).iter().chain(items(&market["fx"]));
    let name = |own: &Value| own.get("name").or(own.get("pair")).cloned();
    let names = match (&terms["underlyings"], &terms["underlying"]) {
        (Value::Array(names), _) => names.clone(),
        (_, Value::Null) => known.clone().filter_map(name).collect(),
        (_, one) => vec![one.clone()],
    };
    let performance = |(place, wanted): (usize, &Value)| {
        let Some(level) = terms["initial_levels"][place].as_f64() else { return Some(1.0) };
        Some(
            known.clone().find(|own| name(own).as_ref() == Some(wanted))?["spot"].as_f64()? / level,
        )
    };
    let all = names.iter().enumerate().map(performance).collect::<Option<Vec<f64>>>()?.into_iter();
    let today = match terms["performance"].as_str() {
        Some("best") => all.reduce(f64::max)?,
        Some("average") => all.sum::<f64>() / names.len() as f64,
        _ => all.reduce(f64::min)?,
    };
    let [low, high] = [RANGE[0].min(today), RANGE[1].max(today)];
    let levels = Vec::from_iter(
        (0..=STEPS)
            .map(|step| low + (high - low) * f64::from(step) / f64::from(STEPS))
            .chain([today]),
    );
    let scenario = |level: &f64| {
        let shifts = names
            .iter()
            .map(|name| json!({"type": "spot", "name": name, "by": level / today - 1.0}));
        json!({"id": level, "shifts": Vec::from_iter(shifts)})
    };
    let mut note = terms.clone();
    note.as_object_mut()?.shift_remove("solve");
    let request = json!({
        "valuation_date": exchange.asked("valuation_date"),
        "market": market,
        "sticky": exchange.asked("sticky"),
        "trades": [note],
        "scenarios": Vec::from_iter(levels.iter().map(scenario)),
        "simulation": {"tolerance": TOLERANCE},
    });
    let answer = find("portfolio")
        .ok()?
        .answer(request.to_string().as_bytes(), &exchange.context.isolated())
        .ok()?;
    let answer = parse(&answer, exchange.context).ok()?;
    Some((
        today,
        zip(levels, items(&answer["scenarios"]))
            .map(|(level, own)| [level, number(&own["change"])])
            .collect(),
    ))
}
