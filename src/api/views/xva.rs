//! The adjustments of netting sets, their profiles and their risk.

use serde_json::Value;

use super::portfolio::{self, UNIT, bars, label};
use super::risk::{pfe_levels, profile, with_date};
use super::{Exchange, View, items, number, text, with_error};
use crate::math::rising_order;
use crate::report::{Axis, Figure, Mark, Panel, Record, Series};

pub const XVA: View = View {
    name: "netting_sets",
    records: |exchange| {
        let record = |set: &Value| {
            let breaches = set.get("breaches").map(|times| items(times).len().into());
            let lists = ["trades", "profile", "risk", "buckets", "breaches"];
            let record = Record::default().omitting(set, &[&lists[..], &["errors"]].concat());
            record.with("breaches", &breaches.unwrap_or_default()).with("errors", &set["errors"])
        };
        exchange.rows(sets(exchange).iter().map(record))
    },
    list: Some("netting_sets"),
    figure,
};

/// The tables that gather a list from every set, each with that list's field.
const OF_SETS: [(&str, &str); 4] = [
    ("trades", "trades"),
    ("profile", "profile"),
    ("risk_by_netting_set", "risk"),
    ("buckets_by_netting_set", "buckets"),
];

/// The most sets whose profiles are drawn.
const MOST_PROFILES: usize = 12;

fn sets<'a>(exchange: &'a Exchange) -> &'a [Value] {
    items(&exchange.answer["netting_sets"])
}

pub fn table_names<'a>(exchange: &'a Exchange) -> impl Iterator<Item = &'a str> {
    let has = |field| sets(exchange).first().is_some_and(|set| set.get(field).is_some());
    OF_SETS.into_iter().filter(move |&(_, field)| has(field)).map(|(name, _)| name)
}

/// The items of a list of every set, each led by its set's name.
pub fn records(table: &str, exchange: &Exchange) -> Vec<Record> {
    let field =
        OF_SETS.into_iter().find(|&(name, _)| name == table).map_or(table, |(_, field)| field);
    let levels = &pfe_levels(exchange);
    let rows = sets(exchange).iter().flat_map(|set| {
        items(&set[field]).iter().map(move |item| {
            let record = Record::default().with("netting_set", &set["name"]);
            if field == "profile" { with_date(record, item, levels) } else { record.with("", item) }
        })
    });
    exchange.rows(rows)
}

fn figure(exchange: &Exchange) -> Figure {
    let (answer, sets) = (&exchange.answer, sets(exchange));
    let (levels, asked) = (pfe_levels(exchange), exchange.asked("netting_sets"));
    let of_set = |place: usize| {
        let (set, dates) = (&sets[place], items(&sets[place]["profile"]));
        let ends = [dates.first(), dates.last()].into_iter().flatten();
        let limit =
            ends.filter_map(|date| Some([number(&date["time"]), asked[place]["limit"].as_f64()?]));
        let title =
            format!("{}: CVA {}", text(&set["name"]), with_error(&set["cva"], &set["error"]));
        Panel::new(title, Axis::years("Time"), Axis::plain("Exposure", UNIT))
            .with(profile(dates, &levels))
            .with([Series::new("limit", Mark::Dashes, 3, limit)])
    };
    // Of too many sets, those over their limit come first, and then those with the largest CVA.
    let mut drawn = rising_order(sets, |set| -number(&set["cva"]));
    drawn.sort_by_key(|&place| items(&sets[place]["breaches"]).is_empty());
    drawn.truncate(MOST_PROFILES);
    drawn.sort_unstable();
    let charges = sets
        .iter()
        .filter(|_| sets.len() > 1)
        .map(|set| (text(&set["name"]).to_owned(), number(&set["cva"])));
    let changes =
        items(&answer["scenarios"]).iter().map(|own| (label(&own["id"]), number(&own["change"])));
    let panels = (drawn.into_iter().map(of_set))
        .chain([bars("CVA by netting set", ["Netting set", "CVA"], charges.collect())])
        .chain(portfolio::risk(answer, "CVA: ", |row| row["of"] == "cva"))
        .chain([bars("Scenarios", ["Scenario", "Change in CVA"], changes.collect())]);

    let listed = |charges: &Value| {
        let others = ["dva", "fca", "fba"].into_iter().filter_map(|name| {
            Some(format!(
                ", {} {}",
                name.to_uppercase(),
                with_error(charges.get(name)?, &charges["errors"][name])
            ))
        });
        format!(
            "CVA {}{}",
            with_error(&charges["cva"], &charges["error"]),
            String::from_iter(others)
        )
    };
    let quoted = sets.iter().filter_map(|set| {
        Some(format!("The new trades of {} add {}.", set["name"], listed(set.get("incremental")?)))
    });
    let left_out = (sets.len() > MOST_PROFILES).then(|| {
        format!("Of {} profiles, {MOST_PROFILES} are drawn: those over their limit, and then those of the largest CVA.", sets.len())
    });
    let notes = [format!("In total: {}.", listed(&answer["total"]))]
        .into_iter()
        .chain(quoted.take(MOST_PROFILES))
        .chain(left_out);
    notes.fold(Figure::new("XVA", panels), Figure::noting)
}
