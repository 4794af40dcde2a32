//! The correlations of many series, and the first tree of their vine.

use std::iter::zip;

use serde_json::Value;

use super::{Exchange, View, copula_name, items, numbers, shown, text};
use crate::report::{Axis, Figure, Heat, Mark, Panel, Record, Series};

/// The most series whose matrix or tree is drawn.
const MOST_DRAWN: usize = 60;

pub const DEPENDENCE_FIT: View = View {
    name: "fits",
    records: |exchange| {
        let record = |fit: &Value| {
            Record::default().picking(&fit["copula"], &["type", "dof"]).omitting(fit, &["copula"])
        };
        items(&exchange.answer["fits"]).iter().map(record).collect()
    },
    list: None,
    figure,
};

/// The edges of the vine, whether or not it is the best fit.
pub fn edges<'a>(exchange: &'a Exchange) -> &'a [Value] {
    let mut fits = items(&exchange.answer["fits"]).iter();
    fits.find_map(|fit| fit["copula"].get("edges")).map_or(&[], items)
}

pub fn edge_records(exchange: &Exchange) -> Vec<Record> {
    let record = |edge: &Value| {
        let given = Vec::from_iter(items(&edge["given"]).iter().map(text));
        Record::default()
            .with("tree", &(given.len() + 1).into())
            .with("first", &edge["pair"][0])
            .with("second", &edge["pair"][1])
            .with("given", &given.join("; ").into())
            .with("", &edge["copula"])
    };
    exchange.rows(edges(exchange).iter().map(record))
}

/// A matrix with its names down the side and across the top, which can be read back as a file.
pub fn matrix_records(named: &Value, exchange: &Exchange) -> Vec<Record> {
    let names = items(&named["names"]);
    let record = |(name, row): (&Value, &Value)| {
        let cell = |record: Record, (name, value)| record.with(text(name), value);
        zip(names, items(row)).fold(Record::default().with("name", name), cell)
    };
    exchange.rows(zip(names, items(&named["matrix"])).map(record))
}

fn figure(exchange: &Exchange) -> Figure {
    let answer = &exchange.answer;
    let all = items(&answer["correlation"]["names"]);
    let names = Vec::from_iter(all.iter().take(MOST_DRAWN).map(|own| text(own).to_owned()));
    let rows = items(&answer["correlation"]["matrix"]).iter().take(MOST_DRAWN);
    let heat = Heat {
        axis: Axis::percent("Correlation"),
        grids: [(); 2].map(|()| (0..names.len()).map(|place| place as f64).collect()),
        values: rows.map(|row| numbers(row)[..names.len()].to_vec()).collect(),
    };
    let [across, up] = [(); 2].map(|()| Axis::categories("Series", names.clone()));
    let matrix = Panel::new("Correlations of the normal scores", across, up).heated(heat);
    let has_tree = !edges(exchange).is_empty() && all.len() <= MOST_DRAWN;
    let tree = has_tree.then(|| first_tree(&names, &edges(exchange)[..names.len() - 1]));
    let note = format!(
        "{} returns of {} series. The best fit by BIC is {}.",
        shown(&answer["sample_size"]),
        all.len(),
        text(&answer["copula"]["type"]).replace('_', " ")
    );
    let figure =
        Figure::new("Dependence in the history", [matrix].into_iter().chain(tree)).noting(note);
    match all.len() > MOST_DRAWN {
        true => figure.noting(format!("Only the first {MOST_DRAWN} series are drawn.")),
        false => figure,
    }
}

/// Each series has a line of its own, and stands as far to the right as it is edges away from the busiest series.
fn first_tree(names: &[String], edges: &[Value]) -> Panel {
    let place = |name: &Value| names.iter().position(|own| own == text(name)).unwrap_or(0);
    let pairs =
        Vec::from_iter(edges.iter().map(|edge| [0, 1].map(|end| place(&edge["pair"][end]))));
    let neighbours = |own: usize| {
        pairs.iter().filter(move |pair| pair.contains(&own)).map(move |[a, b]| a + b - own)
    };
    let root = (0..names.len()).max_by_key(|&own| neighbours(own).count()).unwrap_or(0);
    let (mut points, mut order) = (vec![None; names.len()], Vec::new());
    let mut waiting = vec![(root, 0.0)];
    while let Some((own, depth)) = waiting.pop() {
        points[own] = Some([depth, order.len() as f64]);
        order.push(names[own].clone());
        waiting.extend(
            neighbours(own).filter(|&next| points[next].is_none()).map(|next| (next, depth + 1.0)),
        );
    }
    let mut families = Vec::new();
    let line = |(edge, pair): (&Value, &[usize; 2])| {
        let family = copula_name(&edge["copula"]).replace('_', " ");
        let known = families.iter().position(|own| *own == family);
        let name = if known.is_some() { String::new() } else { family.clone() };
        families.extend(known.is_none().then_some(family));
        let ends = pair.iter().filter_map(|&end| points[end]);
        Series::new(name, Mark::Beads, known.unwrap_or(families.len() - 1), ends)
    };
    let lines = Vec::from_iter(zip(edges, &pairs).map(line));
    let axis = Axis::plain("Edges from the centre", "");
    Panel::new("First tree of the vine", axis, Axis::categories("Series", order)).with(lines)
}
