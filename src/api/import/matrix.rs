//! A matrix of correlations, whole or one triangle of it, put in the order of the assets by its labels.

use serde_json::Value;

use super::cells::Cells;
use super::kinds::is_prose;
use super::list::List;
use super::names::key;
use super::plain;
use super::source::Source;
use super::values::PERCENT;
use crate::base::{Checked, quoted};
use crate::sheet;
use crate::sheet::Row;

/// The numbers of a square, and the labels of its rows and of its columns.
struct Square<'a> {
    rows: Vec<Row<'a>>,
    columns: Vec<usize>,
    labels: [Option<Vec<&'a str>>; 2],
}

pub fn read(source: Source) -> Checked<List> {
    let cells = plain::below_titles(source, sheet::is_number)?;
    let square = Square::find(&cells)?;
    let [down, across] = square.order(source)?;
    let cell = |i: usize, j: usize| (square.rows[down[i]], square.columns[across[j]]);
    let is_given = |(row, column): (Row, usize)| !sheet::is_missing(row.cell(column));
    let (row, column) = cell(0, 0);
    let power = if cells.rough(row, column) == Some(100.0) { PERCENT } else { 0 };

    let mut list = List::default();
    for i in 0..down.len() {
        source.at.work(|context| context.poll())?;
        let entry =
            |j: usize| match [cell(i, j), cell(j, i)].into_iter().find(|&cell| is_given(cell)) {
                Some((row, column)) => cells.scaled(row, column, power),
                None if i == j => Ok(1.0),
                None => Err(cells.refuse(
                    cell(i, j).0,
                    cell(i, j).1,
                    "is no number, and nor is its mirror image",
                )),
            };
        list.push(
            square.rows[down[i]].line,
            Value::from((0..down.len()).map(entry).collect::<Checked<Vec<_>>>()?),
        );
    }
    list.closed(source.at)
}

impl<'a> Square<'a> {
    /// Labels may be numbers, so they are known by the shape of the block.
    fn find(cells: &Cells<'a>) -> Checked<Self> {
        let mut rows: Vec<Row> = cells.rows().collect();
        let starts = rows.iter().filter_map(|row| Some(row.filled().next()?.0));
        let left = starts.min().unwrap_or(0);
        let right = rows.iter().map(|row| row.width()).max();
        let (mut texts, mut columns): (Vec<usize>, Vec<usize>) =
            (left..right.unwrap_or(0)).partition(|&column| cells.mostly(column, is_prose));
        let has_corner = rows.first().is_some_and(|row| !sheet::is_number(row.cell(left)));
        let has_numeric_labels = texts.is_empty() && has_corner && rows.len() == columns.len();
        let starts_with_labels = has_numeric_labels || rows.len() == columns.len() + 1;
        let header = if starts_with_labels { Some(rows.remove(0)) } else { cells.header };
        let size = rows.len();
        if columns.len() == size + 1 {
            texts.push(columns.remove(0));
        }
        let fault = format_args!("comes from a file whose {size} rows of numbers make no square");
        cells.source.at.require(size > 0 && columns.len() == size, fault)?;

        let across =
            header.filter(|header| size > 1 && header.filled().count() >= size).map(|header| {
                // A header may leave out the corner.
                let shift = usize::from(header.width() == columns[size - 1] && columns[0] > 0);
                Vec::from_iter(columns.iter().map(|&column| header.cell(column - shift)))
            });
        let labels =
            texts.iter().map(|&column| Vec::from_iter(rows.iter().map(|row| row.cell(column))));
        let is_unlike =
            |down: &Vec<&str>| across.as_ref().is_some_and(|across| !across.contains(&down[0]));
        let down = labels.min_by_key(is_unlike);
        Ok(Self { rows, columns, labels: [down, across] })
    }

    /// For each asset, its row and its column.
    fn order(&self, source: Source) -> Checked<[Vec<usize>; 2]> {
        let as_they_are = || (0..self.rows.len()).collect::<Vec<_>>();
        let [down, across] = &self.labels;
        let (Some(down), Some(across)) =
            (down.as_ref().or(across.as_ref()), across.as_ref().or(down.as_ref()))
        else {
            return Ok([as_they_are(), as_they_are()]);
        };
        let assets = source.request.get("assets").map(|assets| assets.items()).unwrap_or_default();
        let names: Vec<String> = assets
            .iter()
            .map(|asset| asset.get("name").and_then(|name| name.read()).unwrap_or_default())
            .collect();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        // One side may have long names where the other has tickers.
        match [down, across].map(|labels| places(&names, labels)) {
            [Ok(rows), Ok(columns)] if !names.is_empty() => Ok([rows, columns]),
            [Ok(one), _] | [_, Ok(one)] if !names.is_empty() => Ok([one.clone(), one]),
            [Err(name), _] | [_, Err(name)]
                if names
                    .iter()
                    .any(|name| places(&[name], down).or(places(&[name], across)).is_ok()) =>
            {
                Err(source.at.refuse(format_args!(
                    "comes from a file whose labels name some assets, but not {} just once",
                    quoted(name)
                )))
            }
            _ => {
                let message = format_args!(
                    "no label of the file, such as {}, names an asset, so its rows are taken in the order of the assets.",
                    quoted(down[0])
                );
                source.at.warn("labels_unmatched", message);
                Ok([as_they_are(), places(down, across).unwrap_or_else(|_| as_they_are())])
            }
        }
    }
}

/// The index of each name among the labels, or else the first name that has no label of its own.
fn places<'n>(names: &[&'n str], labels: &[&str]) -> Result<Vec<usize>, &'n str> {
    // A spreadsheet drops the zeros that start a numeric ticker.
    // A vendor may add a market, as in `XYZ US Equity`.
    let plain = |name: &str| key(name).trim_start_matches('0').to_owned();
    let keys: Vec<String> = labels.iter().map(|label| plain(label)).collect();
    let place = |&name: &&'n str| {
        let own = plain(name);
        let is_exact = labels.contains(&name);
        let is_it = |&place: &usize| {
            if is_exact {
                labels[place] == name
            } else {
                keys[place] == own
                    || (!keys.contains(&own)
                        && labels[place].split([' ', '.']).next() == Some(name))
            }
        };
        let mut found = (0..labels.len()).filter(is_it);
        found.next().filter(|_| !name.is_empty() && found.next().is_none()).ok_or(name)
    };
    names.iter().map(place).collect()
}
