//! Local correlation and local volatility, by time and level.

use std::iter::zip;

use serde_json::Value;

use super::fits::{LEGEND, by_expiry, quality, smiles};
use super::{Exchange, View, items, matrix, number, numbers, points};
use crate::report::{Axis, Figure, Heat, Mark, Panel, Record, Series};

/// A local volatility is shown within this many standard deviations of the spot.
const REACH: f64 = 2.5;

pub const LOCAL_CORRELATION: View = View {
    name: "surface",
    records: |exchange| {
        let surface = &exchange.answer["surface"];
        nodes(
            exchange,
            ["time", "level", "correlation"],
            [&surface["times"], &surface["levels"], &surface["values"]],
        )
    },
    list: None,
    figure: |Exchange { answer, .. }| {
        let surface = &answer["surface"];
        let level = |name| Axis::plain(name, "price units");
        let heat = Heat {
            axis: Axis::percent("Correlation"),
            grids: [numbers(&surface["times"]), numbers(&surface["levels"])],
            values: matrix(&surface["values"]),
        };
        let panels = [
            Panel::new("Correlation", Axis::years("Time"), level("Index or cross")).heated(heat),
            smiles(
                Panel::new(
                    format!("The target. {LEGEND}"),
                    level("Strike"),
                    Axis::percent("Implied volatility"),
                ),
                &by_expiry(&answer["smile"]),
            ),
        ];
        let capped = 100.0 * number(&answer["capped_fraction"]);
        Figure::new("Local correlation surface", panels)
            .noting(format!("{} {capped:.2}% of the steps were capped.", quality(answer)))
    },
};

pub const LOCAL_VOLATILITY: View = View {
    name: "model",
    records: |exchange| {
        let model = &exchange.answer["model"];
        nodes(
            exchange,
            ["time", "spot", "volatility"],
            [&model["times"], &model["spots"], &model["volatilities"]],
        )
    },
    list: None,
    figure: |exchange| {
        let model = &exchange.answer["model"];
        let times = numbers(&model["times"]);
        let spots = numbers(&model["spots"]);
        let values = matrix(&model["volatilities"]);
        let today = exchange.asked("asset")["spot"]
            .as_f64()
            .or(spots.get(spots.len() / 2).copied())
            .unwrap_or_default();
        let place = |spot: f64| spots.partition_point(|&node| node < spot);
        let last = zip(&times, &values).next_back();
        let reach = last
            .and_then(|(time, row)| Some((REACH * row.get(place(today))? * time.sqrt()).exp()))
            .unwrap_or(f64::MAX);
        let shown = place(today / reach)..place(today * reach);
        let heat = Heat {
            axis: Axis::percent("Local volatility"),
            values: values.iter().map(|row| row[shown.clone()].to_vec()).collect(),
            grids: [times, spots[shown].to_vec()],
        };
        let misses = Series::new(
            "largest miss",
            Mark::Beads,
            0,
            points(items(&exchange.answer["fit"]), "expiry", "max_error"),
        );
        let panels = [
            Panel::new("Local volatility", Axis::years("Time"), Axis::plain("Spot", "price units"))
                .heated(heat),
            Panel::new(
                "Repricing of the smile",
                Axis::years("Expiry"),
                Axis::basis_points("Volatility"),
            )
            .with([misses]),
        ];
        Figure::new("Local volatility surface", panels)
    },
};

/// A row for each node of a surface.
fn nodes(
    exchange: &Exchange,
    [time_name, level_name, name]: [&str; 3],
    [times, levels, values]: [&Value; 3],
) -> Vec<Record> {
    let rows = zip(items(times), items(values)).flat_map(|(time, row)| {
        zip(items(levels), items(row)).map(move |(level, value)| {
            Record::default().with(time_name, time).with(level_name, level).with(name, value)
        })
    });
    exchange.rows(rows)
}
