//! Exposure and survival through time.

use std::iter::{once, zip};

use serde_json::Value;

use super::{Exchange, View, items, number, numbers, points, with_error};
use crate::base::Shown;
use crate::report::{Axis, Figure, Mark, Panel, Record, Series};
use crate::risk::exposure::DEFAULT_PFE_LEVELS;

pub const EXPOSURE: View = View {
    name: "profile",
    records: |exchange| {
        let levels = pfe_levels(exchange);
        let totals = ["cva", "error", "dva", "dva_error"];
        let record = |date: &Value| {
            with_date(Record::default(), date, &levels).picking(&exchange.answer, &totals)
        };
        items(&exchange.answer["profile"]).iter().map(record).collect()
    },
    list: None,
    figure: exposure,
};

pub const SURVIVAL: View = View {
    name: "curve",
    records: |Exchange { answer, .. }| {
        let record = |(node, hazard)| Record::default().with("", node).with("hazard", hazard);
        zip(items(&answer["curve"]), items(&answer["counterparty"]["hazard"]["rates"]))
            .map(record)
            .collect()
    },
    list: None,
    figure: survival,
};

/// Adds the columns of one date of a profile.
pub(super) fn with_date(record: Record, date: &Value, levels: &[f64]) -> Record {
    let exposures = |record: Record, prefix: &str, date: &Value| {
        let means = ["ee", "discounted_ee", "ene", "discounted_ene"].into_iter();
        let record =
            means.fold(record, |record, name| record.with(&format!("{prefix}{name}"), &date[name]));
        zip(levels, items(&date["pfe"]))
            .fold(record, |record, (level, pfe)| record.with(&format!("{prefix}pfe_{level}"), pfe))
    };
    exposures(
        exposures(record.picking(date, &["time"]), "", date),
        "standard_errors.",
        &date["standard_errors"],
    )
}

pub(super) fn pfe_levels(exchange: &Exchange) -> Vec<f64> {
    exchange
        .request
        .get("pfe_levels")
        .and_then(|levels| levels.read())
        .unwrap_or(DEFAULT_PFE_LEVELS.into())
}

/// The lines of a profile, over the band of its PFE.
pub(super) fn profile(dates: &[Value], levels: &[f64]) -> impl Iterator<Item = Series> + use<> {
    let mut levels: Vec<(usize, f64)> = levels.iter().copied().enumerate().collect();
    levels.sort_by(|a, b| a.1.total_cmp(&b.1));
    let percent = |level: f64| Shown::to_digits(100.0 * level, 6);
    let pfe = |date: &Value, place: usize| number(&date["pfe"][place]);
    let band = levels.first().zip(levels.last()).map(|(&(lowest, low), &(highest, high))| {
        let name = format!("PFE from {}% to {}%", percent(low), percent(high));
        let is_band = levels.len() > 1;
        let range = |date: &Value| {
            [
                number(&date["time"]),
                if is_band { pfe(date, lowest) } else { 0.0 },
                pfe(date, highest),
            ]
        };
        Series::ranges(
            if is_band { name } else { format!("PFE at {}%", percent(high)) },
            Mark::Band,
            0,
            dates.iter().map(range),
        )
    });
    let lines = [
        Series::new("expected exposure", Mark::Line, 0, points(dates, "time", "ee")),
        Series::new("discounted", Mark::Dashes, 0, points(dates, "time", "discounted_ee")),
        Series::new("expected negative exposure", Mark::Line, 1, points(dates, "time", "ene")),
    ];
    band.into_iter().chain(lines)
}

fn exposure(exchange: &Exchange) -> Figure {
    let answer = &exchange.answer;
    let panel = Panel::new("", Axis::years("Time"), Axis::plain("Exposure", "price units"))
        .with(profile(items(&answer["profile"]), &pfe_levels(exchange)));
    let dva =
        answer.get("dva").map(|dva| format!(", DVA {}", with_error(dva, &answer["dva_error"])));
    let note = format!(
        "CVA {}{}, on {} paths.",
        with_error(&answer["cva"], &answer["error"]),
        dva.unwrap_or_default(),
        answer["method"]["paths"]
    );
    Figure::new("Exposure profile", [panel]).noting(note)
}

fn survival(Exchange { answer, .. }: &Exchange) -> Figure {
    let nodes = items(&answer["curve"]);
    let known: Vec<[f64; 2]> = once([0.0, 1.0]).chain(points(nodes, "time", "survival")).collect();
    let hazards = numbers(&answer["counterparty"]["hazard"]["rates"]);
    let spans = || zip(known.array_windows::<2>(), &hazards);
    let curve = spans().flat_map(|(&[[start, survival], [end, _]], hazard)| {
        (0..=10)
            .map(move |step| (end - start) * f64::from(step) / 10.0)
            .map(move |time| [start + time, survival * (-hazard * time).exp()])
    });
    let steps =
        spans().flat_map(|(&[[start, _], [end, _]], &hazard)| [[start, hazard], [end, hazard]]);
    let survival =
        Panel::new("Survival", Axis::years("Time"), Axis::percent("Probability")).with([
            Series::new("survival", Mark::Line, 0, curve),
            Series::new("at the quotes", Mark::Dots, 0, points(nodes, "time", "survival")),
        ]);
    let rates =
        Panel::new("Hazard and spread", Axis::years("Time"), Axis::basis_points("Rate a year"))
            .with([
                Series::new("hazard rate", Mark::Line, 1, steps),
                Series::new("CDS spread", Mark::Beads, 2, points(nodes, "time", "spread")),
            ]);
    Figure::new("Survival curve", [survival, rates])
}
