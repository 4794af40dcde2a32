//! A history of several series, from one file or from a file for each, in any order and with gaps.

mod columns;
mod series;

use std::collections::{BTreeMap, HashSet};
use std::iter::zip;

use jiff::civil::DateTime;

use super::list::List;
use super::source::Source;
use crate::base::{Checked, Field, Shown, quoted};
use crate::copulas::fit::MAX_SERIES;
pub use series::read as series;
use series::{Point, Series};

/// A line of the first file, and a value of each series.
type Observation = (u32, Vec<f64>);

/// Whether the request takes any number of series, and not just two.
fn takes_many(source: Source) -> bool {
    source.takes("truncation")
}

pub fn read(sources: &[Source]) -> Checked<List> {
    let (source, at) = (sources[0], sources[0].at);
    let mut all = Vec::new();
    for source in sources {
        all.extend(series(*source, sources.len())?);
    }
    let all = choose(all, source)?;
    let is_dated = all.iter().all(|series| series.is_dated);
    let mut rows = match sources.len() > 1 && !is_dated {
        true => {
            return Err(at.refuse(
                "comes from several files, so each needs a column of dates to join them by",
            ));
        }
        false => join(&all, at),
    };
    let every = if all.len() == 2 { "both" } else { "all" };
    at.require(!rows.is_empty(), format_args!("has no date on which {every} series have a value"))?;
    let labels = Vec::from_iter(all.iter().map(|series| series.label.as_str()));
    let distinct = HashSet::<_>::from_iter(labels.iter().filter(|own| !own.is_empty()));
    if takes_many(source) && source.lacks("names") && distinct.len() == all.len() {
        source.settle("names", labels);
    }

    // One zero or placeholder among prices does not make them returns, half of which are negative.
    let unpriced: Vec<&Observation> =
        rows.iter().filter(|(_, values)| values.iter().any(|&value| value <= 0.0)).collect();
    let are_prices = is_dated && 20 * unpriced.len() < rows.len();
    if let Some((line, _)) =
        unpriced.first().filter(|_| are_prices && source.given("input").is_none())
    {
        return Err(at.refuse(format_args!("seems to have prices, but row {line} has one that is not positive: leave that cell empty")));
    }
    if are_prices && source.lacks("input") {
        at.warn("read_as_prices", "the values are dated and positive, so they are taken for prices. Set `input` to choose.");
        source.settle("input", "levels");
    } else if are_prices && !source.takes("input") {
        at.warn("read_as_prices", "the values are dated and positive, so they are taken for prices, and their log returns are used.");
        let log_return = |[(_, before), (line, after)]: &[Observation; 2]| {
            (*line, zip(before, after).map(|(before, after)| (after / before).ln()).collect())
        };
        rows = rows.array_windows().map(log_return).collect();
    }
    let mut list = List::default();
    for (line, values) in rows {
        at.work(|context| context.poll())?;
        let values = Vec::from_iter(values.into_iter().map(|value| Shown(value).to_string()));
        list.push(line, format_args!("[{}]", values.join(",")));
    }
    list.closed(at)
}

/// Those that are selected, in that order, or else the first that the request can take.
fn choose(mut all: Vec<Series>, source: Source) -> Checked<Vec<Series>> {
    let select = &source.instructions.select;
    let at = source.entry.at("select");
    at.each(select.iter().enumerate(), |(place, name), at| {
        let is_found = all.iter().any(|series| series.selected == Some(place));
        at.require(is_found, format_args!("names {}, which is no series of the file", quoted(name)))
    })?;
    at.require(select.len() <= 2 || takes_many(source), "must name no more than two series")?;
    if all.iter().all(|series| series.selected.is_some()) {
        all.sort_by_key(|series| series.selected);
    }
    if takes_many(source) {
        let fault = format_args!("has more than {MAX_SERIES} series: `select` some in `import`");
        source.at.require(all.len() <= MAX_SERIES, fault)?;
    } else if let Some(third) = all.get(2) {
        let message = format_args!(
            "only the first two series are used, and not {} or any after it.",
            third.name
        );
        source.at.warn("column_skipped", message);
        all.truncate(2);
    }
    match &all[..] {
        [_, _, ..] => Ok(all),
        [only] => Err(source.at.refuse(format_args!(
            "comes from a file with the history of one asset, in {}, and it takes two: send a second file under the same name",
            only.name
        ))),
        _ => Err(source.at.refuse("comes from a file that must have two columns of numbers")),
    }
}

/// The dates that all have, or the rows if there are no dates. Returns are taken only after this, so
/// that all span the same days.
fn join(all: &[Series], at: &Field) -> Vec<Observation> {
    // Two markets close at different times of one day.
    let is_daily = |series: &Series| {
        series.points.array_windows().all(|[a, b]| a.date.date() != b.date.date())
    };
    let by_day = all.iter().all(is_daily);
    let key = |point: &Point| match (all[0].is_dated, by_day) {
        (true, true) => (DateTime::from(point.date.date()), 0),
        (true, false) => (point.date, 0),
        (false, _) => (point.date, point.line),
    };
    // A series has each date once, so a row is whole if it has as many values as there are series.
    let mut joined = BTreeMap::<_, Observation>::new();
    for point in all.iter().flat_map(|series| &series.points) {
        joined.entry(key(point)).or_insert((point.line, Vec::new())).1.extend(point.value);
    }
    let (whole, gaps): (Vec<_>, Vec<_>) =
        joined.into_values().partition(|(_, values)| values.len() == all.len());
    if let Some((line, _)) = gaps.first() {
        let count = match gaps.len() {
            1 => "1 row lacks a value and is".into(),
            count => format!("{count} rows lack a value and are"),
        };
        let values = |series: &Series| series.points.iter().filter_map(|own| own.value).count();
        let shortest = all.iter().min_by_key(|series| values(series)).filter(|_| all.len() > 2);
        let shortest = shortest.map_or(String::new(), |own| {
            format!(" The shortest series is {}, with {} values.", own.name, values(own))
        });
        at.warn(
            "rows_dropped",
            format_args!("{count} dropped; the first is row {line}.{shortest}"),
        );
    }
    whole
}
