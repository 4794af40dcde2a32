//! The series of one file, each from its oldest date on.

use std::collections::{HashMap, HashSet};

use jiff::civil::DateTime;

use super::columns::Columns;
use crate::api::import::body::is_comment;
use crate::api::import::cells::Cells;
use crate::api::import::kinds::is_prose;
use crate::api::import::source::Source;
use crate::api::import::title::Title;
use crate::base::{Checked, quoted};
use crate::copulas::fit::MAX_SERIES;
use crate::sheet;
use crate::sheet::{Row, is_date, is_number};

pub struct Series {
    /// The series' name in messages.
    pub name: String,
    /// Its asset's name, which may be empty.
    pub label: String,
    /// The series' index in `select`.
    pub selected: Option<usize>,
    pub is_dated: bool,
    pub points: Vec<Point>,
}

pub struct Point {
    pub date: DateTime,
    /// The date read with the month first. It differs from `date` only if the file leaves the order ambiguous.
    other: DateTime,
    pub value: Option<f64>,
    pub line: u32,
}

/// Where a series lies: in a column, and perhaps only in the rows of one ticker.
struct TargetField<'a> {
    column: usize,
    ticker: Option<(usize, &'a str)>,
    selected: Option<usize>,
}

/// The series that are selected. Otherwise all of them, if the request takes many. If it takes two, they are the first
/// two, or only the first if there are other files.
pub fn read(source: Source, files: usize) -> Checked<Vec<Series>> {
    source.notes.borrow_mut().legend = Default::default();
    let cells = body(source)?;
    let columns = Columns::new(&cells);
    // One series too many is read, so that a refusal or a warning can say so.
    let most = match (super::takes_many(source), files) {
        (true, _) => [MAX_SERIES + 1; 2],
        (false, 1) => [2, 3],
        (false, _) => [1, 3],
    };
    let places = places(&columns, most, &cells);
    source.at.require(!places.is_empty(), "comes from a file that has no column of numbers")?;
    for &TargetField { column, ticker, .. } in &places {
        cells.take(column, "series");
        columns.dates_of(column).inspect(|&column| cells.take(column, "date"));
        ticker.inspect(|&(column, _)| cells.take(column, "ticker"));
    }
    let mut points: Vec<Vec<Point>> = places.iter().map(|_| Vec::new()).collect();
    let mut by_ticker = HashMap::<_, Vec<usize>>::new();
    for (index, place) in places.iter().enumerate() {
        by_ticker.entry(place.ticker.map(|(_, ticker)| ticker)).or_default().push(index);
    }
    cells.each(|row| {
        let ticker = places[0].ticker.map(|(column, _)| row.cell(column));
        for &index in by_ticker.get(&ticker).into_iter().flatten() {
            let column = places[index].column;
            points[index].extend(point(row, column, columns.dates_of(column), &cells)?);
        }
        Ok(())
    })?;
    let series =
        |(TargetField { column, ticker, selected }, mut points): (TargetField, Vec<Point>)| {
            let dates = columns.dates_of(column);
            let is_alone = files == 1 && columns.dates.len() == 1;
            dates.map_or(Ok(()), |dates| sort(&mut points, dates, is_alone, &cells))?;
            let name = ticker.map_or_else(
                || format!("column {}", cells.name(column)),
                |(_, ticker)| quoted(ticker),
            );
            let label = ticker.map_or_else(|| columns.label(column), |(_, own)| own.into());
            Ok(Series { name, label, selected, is_dated: dates.is_some(), points })
        };
    places.into_iter().zip(points).map(series).collect()
}

/// The body starts at the first row of values. The header is the nearest row of names above it.
fn body(source: Source) -> Checked<Cells> {
    let sheet = source.sheet;
    let heads_dates = |index: usize| {
        sheet.row(index).cell(0).is_empty()
            && index + 1 < sheet.height()
            && is_date(sheet.row(index + 1).cell(0))
    };
    let is_data = |&index: &usize| {
        let row = sheet.row(index);
        let is_dated = row.filled().next().is_some_and(|(_, cell)| is_date(cell));
        let numbers = row.cells().filter(|cell| is_number(cell)).count();
        let has_gap = row.cells().any(sheet::is_missing) || numbers == 1;
        let is_long = numbers == 1 && row.cells().any(is_date) && row.filled().count() == 3;
        // Tickers may be numbers.
        let is_header = Title::of(row.cell(0)).means("date") || heads_dates(index);
        !is_comment(row) && !is_header && (numbers >= 2 || (is_dated && has_gap) || is_long)
    };
    let first = source.top().find(is_data);
    let first = first.ok_or_else(|| {
        source.at.refuse(
            "comes from a file that has no row with two numbers, or with a date and a number",
        )
    })?;
    let is_header = |&index: &usize| {
        sheet.row(index).filled().count() > 1
            && (sheet.row(index).cells().any(is_prose) || heads_dates(index))
    };
    let named = (0..first)
        .rev()
        .filter(|&index| sheet.row(index).cells().any(|cell| cell.contains(char::is_alphanumeric)));
    Cells::new(source, named.take(2).find(is_header), first)
}

/// `most` is the number of columns, and of the names in a column of tickers, that are taken unless some are selected.
fn places<'a>(columns: &Columns, most: [usize; 2], cells: &Cells<'a>) -> Vec<TargetField<'a>> {
    let select = cells.source.instructions.select.iter().enumerate();
    let selected_columns: Vec<TargetField> = select
        .clone()
        .filter_map(|(place, name)| {
            Some(TargetField {
                column: columns.called(name, cells)?,
                ticker: None,
                selected: Some(place),
            })
        })
        .collect();
    let closes = columns.closes(cells);
    let tickers = cells
        .meaning("name")
        .map(|column| (column, tickers(column, most[1], cells)))
        .find(|(_, tickers)| tickers.len() > 1);
    if let Some(((named, tickers), &column)) =
        tickers.zip(closes.iter().find(|&&column| !cells.title(column).means("name")))
    {
        let place =
            |ticker, selected| TargetField { column, ticker: Some((named, ticker)), selected };
        let find = |(index, name): (usize, &String)| {
            Some(place(
                cells.column(named).find(|cell| cell.eq_ignore_ascii_case(name))?,
                Some(index),
            ))
        };
        let selected: Vec<TargetField> = select.filter_map(find).collect();
        return if selected.is_empty() {
            tickers.into_iter().map(|ticker| place(ticker, None)).collect()
        } else {
            selected
        };
    }
    if !selected_columns.is_empty() {
        return selected_columns;
    }
    closes
        .into_iter()
        .take(most[0])
        .map(|column| TargetField { column, ticker: None, selected: None })
        .collect()
}

/// The first names in a column, if each has several rows.
fn tickers<'a>(column: usize, most: usize, cells: &Cells<'a>) -> Vec<&'a str> {
    let mut seen = HashSet::new();
    let tickers = Vec::from_iter(cells.column(column).filter(|&cell| seen.insert(cell)).take(most));
    let first_rows = cells.column(column).filter(|cell| Some(cell) == tickers.first()).count();
    let is_a_name = cells.mostly(column, |cell| is_prose(cell) || !cell.contains(['.', ',']));
    if first_rows > 2 && is_a_name { tickers } else { Vec::new() }
}

/// Returns `None` for the blank rows below the shorter of two histories.
fn point(row: Row, column: usize, dates: Option<usize>, cells: &Cells) -> Checked<Option<Point>> {
    let value = cells.optional_number(row, column)?;
    let [date, other] = match dates
        .map(|dates| (dates, cells.dates(row, dates).or_else(|| month(row.cell(dates)))))
    {
        None => [DateTime::ZERO; 2],
        Some((_, Some(both))) => both,
        Some((_, None)) if value.is_none() => return Ok(None),
        Some((dates, None)) => return Err(cells.refuse(row, dates, "is not a date")),
    };
    Ok(Some(Point { date, other, value, line: row.line }))
}

/// Oldest first. With one column of dates only their order matters, so they may be ambiguous if both
/// readings give the same.
fn sort(points: &mut Vec<Point>, column: usize, is_alone: bool, cells: &Cells) -> Checked<()> {
    let is_in_order = |date: fn(&Point) -> DateTime| {
        points.iter().map(date).is_sorted() || points.iter().rev().map(date).is_sorted()
    };
    // A file that is in order under just one reading has settled the matter.
    match [is_in_order(|point| point.date), is_in_order(|point| point.other)] {
        [true, false] => points.iter_mut().for_each(|point| point.other = point.date),
        [false, true] => points.iter_mut().for_each(|point| point.date = point.other),
        _ => {}
    }
    points.sort_unstable_by_key(|point| (point.date, point.line));
    if let Some(open) = points.iter().find(|point| point.date != point.other)
        && !(is_alone && points.is_sorted_by_key(|point| point.other))
        && let Some(row) = cells.rows().find(|row| row.line == open.line)
    {
        return Err(cells.refuse_order(row, column, [open.date, open.other]));
    }
    let mut repeat = None;
    points.dedup_by(|later, earlier| {
        let is_same = later.date == earlier.date
            && (later.value == earlier.value || later.value.is_none() || earlier.value.is_none());
        if is_same {
            (earlier.value, repeat) = (earlier.value.or(later.value), repeat.or(Some(later.line)));
        }
        is_same
    });
    if let Some([first, second]) = points.array_windows().find(|[a, b]| a.date == b.date) {
        let date = first.date.date();
        let lines = [first.line, second.line];
        return Err(cells.source.at.refuse(format_args!(
            "has {date} in both row {} and row {}, with different values",
            lines[0], lines[1]
        )));
    }
    if let Some(row) = cells.rows().find(|row| Some(row.line) == repeat) {
        cells.warn(
            row,
            column,
            "rows_dropped",
            "and perhaps elsewhere, a row repeats another, and is dropped.",
        );
    }
    Ok(())
}

/// The first day of a month such as `2020-01` or `Jan 2020`.
fn month(cell: &str) -> Option<[DateTime; 2]> {
    let day = if cell.starts_with(char::is_alphabetic) {
        format!("1 {cell}")
    } else {
        format!("{cell}-01")
    };
    sheet::date::read(&day).any().filter(|_| cell.len() > 6).map(|day| [day; 2])
}
