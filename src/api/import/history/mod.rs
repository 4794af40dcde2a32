//! A history of two series, from one file or from a file for each, in any order and with gaps.

mod columns;
mod series;

use std::collections::BTreeMap;

use jiff::civil::DateTime;

use super::list::List;
use super::source::Source;
use crate::base::{Checked, Field, Shown, quoted};
pub use series::read as series;
use series::{Point, Series};

/// A line of the first file, and a value of each series.
type Observation = (u32, [f64; 2]);

pub fn read(sources: &[Source]) -> Checked<List> {
    let (source, at) = (sources[0], sources[0].at);
    let mut all = Vec::new();
    for source in sources {
        all.extend(series(*source, sources.len())?);
    }
    let [first, second] = choose(all, source)?;
    let is_dated = first.is_dated && second.is_dated;
    let mut rows = match sources.len() > 1 && !is_dated {
        true => {
            return Err(at.refuse(
                "comes from several files, so each needs a column of dates to join them by",
            ));
        }
        false => join(&first, &second, at),
    };
    at.require(!rows.is_empty(), "has no date on which both series have a value")?;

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
            (*line, [0, 1].map(|i| (after[i] / before[i]).ln()))
        };
        rows = rows.array_windows().map(log_return).collect();
    }
    let mut list = List::default();
    for (line, [x, y]) in rows {
        list.push(line, format_args!("[{},{}]", Shown(x), Shown(y)));
    }
    list.closed(at)
}

/// The two that are selected, in that order, or else the first two.
fn choose(mut all: Vec<Series>, source: Source) -> Checked<[Series; 2]> {
    let select = &source.instructions.select;
    let at = source.entry.at("select");
    at.each(select.iter().enumerate(), |(place, name), at| {
        let is_found = all.iter().any(|series| series.selected == Some(place));
        at.require(is_found, format_args!("names {}, which is no series of the file", quoted(name)))
    })?;
    at.require(select.len() <= 2, "must name no more than two series")?;
    if all.iter().all(|series| series.selected.is_some()) {
        all.sort_by_key(|series| series.selected);
    }
    if let Some(third) = all.get(2) {
        let message = format_args!(
            "only the first two series are used, and not {} or any after it.",
            third.name
        );
        source.at.warn("column_skipped", message);
    }
    let mut all = all.into_iter();
    match [all.next(), all.next()] {
        [Some(first), Some(second)] => Ok([first, second]),
        [Some(only), None] => Err(source.at.refuse(format_args!(
            "comes from a file with the history of one asset, in {}, and it takes two: send a second file under the same name",
            only.name
        ))),
        _ => Err(source.at.refuse("comes from a file that must have two columns of numbers")),
    }
}

/// The dates that both have, or the rows if there are no dates. Returns are taken only after this, so
/// that both span the same days.
fn join(first: &Series, second: &Series, at: &Field) -> Vec<Observation> {
    // Two markets close at different times of one day.
    let is_daily = |series: &Series| {
        series.points.array_windows().all(|[a, b]| a.date.date() != b.date.date())
    };
    let by_day = is_daily(first) && is_daily(second);
    let key = |point: &Point| match (first.is_dated, by_day) {
        (true, true) => (DateTime::from(point.date.date()), 0),
        (true, false) => (point.date, 0),
        (false, _) => (point.date, point.line),
    };
    let mut joined = BTreeMap::<_, (u32, [Option<f64>; 2])>::new();
    for (place, series) in [first, second].into_iter().enumerate() {
        for point in &series.points {
            joined.entry(key(point)).or_insert((point.line, [None; 2])).1[place] = point.value;
        }
    }
    let whole = |&(line, [x, y]): &(u32, [Option<f64>; 2])| Some((line, [x?, y?]));
    let mut gaps = joined.values().filter(|row| whole(row).is_none());
    if let Some((line, _)) = gaps.next() {
        let count = match gaps.count() {
            0 => "1 row lacks a value and is".into(),
            more => format!("{} rows lack a value and are", more + 1),
        };
        at.warn("rows_dropped", format_args!("{count} dropped; the first is row {line}."));
    }
    joined.values().filter_map(whole).collect()
}
