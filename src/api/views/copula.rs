//! A history's ranks, and its tail dependence beside the fitted copula's.

use super::{Exchange, View, copula_name, items, number, points, shown};
use crate::copulas;
use crate::report::{Axis, Figure, Mark, Panel, Record, Series};

pub const COPULA_FIT: View = View {
    name: "fits",
    records: |exchange| {
        let record = |fit: &serde_json::Value| {
            Record::default().with("", &fit["copula"]).omitting(fit, &["copula"])
        };
        items(&exchange.answer["fits"]).iter().map(record).collect()
    },
    list: None,
    figure,
};

fn figure(exchange: &Exchange) -> Figure {
    let (dependence, best) = (&exchange.answer["dependence"], &exchange.answer["fits"][0]);
    let scatter = Panel::new(
        "Ranks of the returns",
        Axis::percent("Rank of the first"),
        Axis::percent("Rank of the second"),
    )
    .with([Series::new("a return", Mark::Cloud, 0, ranks(exchange))]);

    let tails = items(&dependence["tail"]);
    let family = copula_name(&best["copula"]).replace('_', " ");
    let widest = tails.iter().map(|tail| number(&tail["u"])).fold(0.0, f64::max);
    let series = ["lower", "upper"].into_iter().enumerate().flat_map(|(colour, side)| {
        let limit = number(&best[format!("{side}_tail")]);
        [
            Series::new(format!("{side}, observed"), Mark::Beads, colour, points(tails, "u", side)),
            Series::new(
                format!("{side}, limit of {family}"),
                Mark::Dashes,
                colour,
                [[0.0, limit], [widest, limit]],
            ),
        ]
    });
    let tails = Panel::new(
        "Tail dependence",
        Axis::percent("Size of the tail"),
        Axis::percent("Chance of both, given one"),
    )
    .with(series);
    let size = &exchange.answer["sample_size"];
    let tau = shown(&dependence["kendall_tau"]);
    Figure::new("Dependence in the history", [scatter, tails]).noting(format!(
        "{size} returns, with a Kendall's tau of {tau}. The best fit by AIC is {family}."
    ))
}

/// The rank of each return within its column, as a share of the sample. Ties share their mean rank.
fn ranks(exchange: &Exchange) -> Vec<[f64; 2]> {
    let mut rows: Vec<[f64; 2]> =
        exchange.request.get("observations").and_then(|rows| rows.read()).unwrap_or_default();
    if exchange.asked("input") == "levels" {
        rows = rows
            .array_windows()
            .map(|[before, after]| [0, 1].map(|i| after[i] / before[i]))
            .collect();
    }
    let ranks = [0, 1].map(|i| copulas::ranks(&rows, i));
    (0..rows.len()).map(|row| [0, 1].map(|i| (ranks[i][row] - 0.5) / rows.len() as f64)).collect()
}
