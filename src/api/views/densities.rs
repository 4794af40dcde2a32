//! The densities behind a price.

use std::iter::zip;

use serde_json::Value;

use super::{Exchange, View, asset_name, items, matrix, numbers, shown_time};
use crate::report::{Axis, Figure, Heat, Mark, Panel, Record, Series};

/// A plot leaves out this much probability in each tail.
const TAIL: f64 = 1e-3;

pub const DENSITIES: View = View {
    name: "densities",
    records: |exchange| {
        let records = curves(exchange).into_iter().flat_map(|(name, curve)| {
            (0..items(&curve["grid"]).len()).map(move |node| {
                let record = Record::default()
                    .with("of", &name.as_str().into())
                    .with("level", &curve["grid"][node]);
                record
                    .with("density", &curve["density"][node])
                    .with("cdf", &curve["cdf"][node])
                    .picking(curve, &["error"])
            })
        });
        exchange.rows(records)
    },
    list: None,
    figure,
};

/// Each asset's law, then the spread's.
fn curves<'a>(exchange: &'a Exchange) -> Vec<(String, &'a Value)> {
    let assets = exchange.asked("assets");
    let laws = items(&exchange.answer["assets"])
        .iter()
        .enumerate()
        .map(|(place, law)| (asset_name(&assets, place), law));
    laws.chain(exchange.answer.get("spread").map(|law| ("spread".into(), law))).collect()
}

/// The nodes between the tails.
fn body(curve: &Value) -> std::ops::Range<usize> {
    let cdf = numbers(&curve["cdf"]);
    let start = cdf.partition_point(|&below| below < TAIL).saturating_sub(1);
    start..(cdf.partition_point(|&below| below <= 1.0 - TAIL) + 1).clamp(start, cdf.len())
}

fn figure(exchange: &Exchange) -> Figure {
    let answer = &exchange.answer;
    let curves = curves(exchange);
    let level = |name: &str| Axis::plain(name, "price units");
    let part = |curve: &Value, name: &str| {
        numbers(&curve[name]).get(body(curve)).unwrap_or_default().to_vec()
    };
    let densities = |title, shown: &[(String, &Value)], first: usize| {
        let line = |(colour, (name, curve)): (usize, &(String, &Value))| {
            Series::new(
                name,
                Mark::Line,
                colour,
                zip(part(curve, "grid"), part(curve, "density")).map(<[f64; 2]>::from),
            )
        };
        Panel::new(title, level("Level"), Axis::plain("Density", "per price unit"))
            .with((first..).zip(shown).map(line))
    };
    let (assets, spread) = curves.split_at(items(&answer["assets"]).len());
    let mut panels =
        vec![densities("Each asset", assets, 0), densities("The first less the second", spread, 2)];
    if let [(first, x), (second, y)] = assets {
        let grid = numbers(&answer["copula"]["grid"]);
        let copula = Heat {
            axis: Axis::plain("Density", ""),
            grids: [grid.clone(), grid],
            values: matrix(&answer["copula"]["density"]),
        };
        panels.push(
            Panel::new(
                "Copula",
                Axis::percent("Rank of the first"),
                Axis::percent("Rank of the second"),
            )
            .heated(copula),
        );
        let joint = matrix(&answer["joint"]["density"]);
        let rows = joint
            .get(body(x))
            .unwrap_or_default()
            .iter()
            .map(|row| row.get(body(y)).unwrap_or_default().to_vec());
        let joint = Heat {
            axis: Axis::plain("Density", ""),
            grids: [part(x, "grid"), part(y, "grid")],
            values: rows.collect(),
        };
        panels.push(Panel::new("Joint density", level(first), level(second)).heated(joint));
    }
    Figure::new(format!("Densities at {}", shown_time(&exchange.asked("expiry"))), panels)
}
