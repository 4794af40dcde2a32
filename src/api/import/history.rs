//! A history of two series, perhaps with dates, in any order and with gaps.

use jiff::civil::DateTime;

use super::cells::{self, Cells};
use super::{Import, Source};
use crate::base::{Checked, Field, Shown};
use crate::sheet::{self, Row, date, is_date, is_number};

/// Columns are told apart by so many rows.
const SAMPLE: usize = 200;

struct Observation {
    /// With the day first, and with the month first.
    dates: [DateTime; 2],
    values: [f64; 2],
    line: u32,
}

pub fn read(source: Source) -> Checked<Import> {
    let Source { sheet, at, .. } = source;
    let is_data = |index: usize| {
        let row = sheet.row(index);
        let is_dated = row.filled().next().is_some_and(|(_, cell)| is_date(cell));
        let numbers = row.cells().filter(|cell| is_number(cell)).count();
        let has_gap = row.cells().any(sheet::is_missing) || numbers == 1;
        !cells::is_comment(row) && (numbers >= 2 || (is_dated && has_gap))
    };
    let first = source
        .top()
        .find(|&index| is_data(index))
        .ok_or_else(|| at.refuse("comes from a file that has no row with two numbers"))?;
    let header = (0..first)
        .rev()
        .find(|&index| sheet.row(index).cells().any(|cell| cell.contains(char::is_alphanumeric)));
    let is_full = |&index: &usize| {
        sheet.row(index).filled().count() > 1 && sheet.row(index).cells().any(cells::is_prose)
    };
    let cells = Cells::new(source, header.filter(is_full), first);
    let (date_column, series) = columns(&cells, at)?;
    // Two downloads pasted side by side may have different holidays.
    let second_dates = (series[0] + 1..series[1])
        .find(|&column| cells.rows().take(SAMPLE).any(|row| is_date(row.cell(column))));

    let (mut rows, mut gaps) = (Vec::with_capacity(sheet.height()), Vec::new());
    cells.each(|row| {
        cells.skip_others(row, |column| series.contains(&column) || Some(column) == date_column);
        if series.iter().any(|&column| sheet::is_missing(row.cell(column))) {
            gaps.push(row.line);
            return Ok(());
        }
        if let Some((first, second)) = date_column.zip(second_dates)
            && row.cell(first) != row.cell(second)
        {
            return Err(cells.refuse(
                row,
                second,
                "is not the date of the first series: put both on one column of dates",
            ));
        }
        let dates =
            date_column.map_or(Ok([DateTime::ZERO; 2]), |column| dates(row, column, &cells));
        let [x, y] = series.map(|column| cells.number(row, column));
        rows.push(Observation { dates: dates?, values: [x?, y?], line: row.line });
        Ok(())
    })?;
    if let [first, ..] = gaps[..] {
        let count = if gaps.len() == 1 {
            "1 row lacks a value and is".into()
        } else {
            format!("{} rows lack a value and are", gaps.len())
        };
        at.warn("rows_dropped", format_args!("{count} dropped; the first is row {first}."));
    }
    if let Some(column) = date_column {
        sort(&mut rows, column, &cells, at)?;
    }

    let mut import = Import::default();
    let are_prices =
        date_column.is_some() && rows.iter().all(|row| row.values.iter().all(|&value| value > 0.0));
    if are_prices && source.lacks("input") {
        at.warn("read_as_prices", "the values are dated and positive, so they are taken for prices. Set `input` to choose.");
        import.beside = Some(("input", "\"levels\"".into()));
    } else if are_prices && source.form.field("input").is_none() {
        at.warn("read_as_prices", "the values are dated and positive, so they are taken for prices, and their log returns are used.");
        for later in (1..rows.len()).rev() {
            rows[later].values =
                [0, 1].map(|i| (rows[later].values[i] / rows[later - 1].values[i]).ln());
        }
        rows.drain(..rows.len().min(1));
    }
    for Observation { values: [x, y], line, .. } in rows {
        import.push(line, format_args!("[{},{}]", Shown(x), Shown(y)));
    }
    import.closed(at)
}

/// The column of dates, if there is one, and the first two of numbers that do not just count rows.
fn columns(cells: &Cells, at: &Field) -> Checked<(Option<usize>, [usize; 2])> {
    let sample: Vec<Row> = cells.rows().take(SAMPLE).collect();
    let width =
        sample.iter().map(|row| row.width()).chain(cells.header.map(Row::width)).max().unwrap_or(0);
    let mostly = |column: usize, is: fn(&str) -> bool| {
        let given = cells
            .rows()
            .map(|row| row.cell(column))
            .filter(|cell| !sheet::is_missing(cell))
            .take(SAMPLE);
        given.map(|cell| if is(cell) { 1 } else { -1 }).sum::<i32>() > 0
    };
    let width = width.min(SAMPLE);
    let date_column = (0..width).find(|&column| mostly(column, is_date));
    let date_column = date_column.or_else(|| cells.titles.iter().position(|title| title.is_date()));
    let mut series: Vec<usize> = (0..width)
        .filter(|&column| Some(column) != date_column && mostly(column, is_number))
        .collect();
    let counts = |column: usize| {
        let counts: Option<Vec<i64>> =
            sample.iter().map(|row| row.cell(column).parse().ok()).collect();
        cells.title(column).is_counter()
            && counts.is_some_and(|counts| counts.is_sorted() || counts.iter().rev().is_sorted())
    };
    if series.len() > 2 && counts(series[0]) {
        series.remove(0);
    }
    match series[..] {
        [x, y, ..] => Ok((date_column, [x, y])),
        _ => Err(at.refuse("comes from a file that must have two columns of numbers")),
    }
}

fn dates(row: Row, column: usize, cells: &Cells) -> Checked<[DateTime; 2]> {
    let readings = date::read(row.cell(column));
    let serial = || date::of_serial(row.cell(column).parse().ok()?).map(DateTime::from);
    match readings.conflict() {
        Some(both) => Ok(cells.date_order(column).map_or(both, |order| [both[order]; 2])),
        None => readings
            .any()
            .or_else(serial)
            .map(|date| [date; 2])
            .ok_or_else(|| cells.refuse(row, column, "is not a date")),
    }
}

/// Oldest first. Only the order matters, so dates may be ambiguous if both readings give the same.
fn sort(rows: &mut Vec<Observation>, column: usize, cells: &Cells, at: &Field) -> Checked<()> {
    let is_in_order = |reading: usize| {
        let dates = rows.iter().map(|row| row.dates[reading]);
        dates.clone().is_sorted() || dates.rev().is_sorted()
    };
    // A file that is in order under just one reading has settled the matter.
    let settled = (0..2).find(|&reading| is_in_order(reading) && !is_in_order(1 - reading));
    let reading = settled.unwrap_or(0);
    rows.sort_unstable_by_key(|row| (row.dates[reading], row.line));
    if settled.is_none() && !rows.is_sorted_by_key(|row| row.dates[1]) {
        let ambiguous =
            cells.rows().find_map(|row| Some((row, date::read(row.cell(column)).conflict()?)));
        ambiguous.map_or(Ok(()), |(row, both)| Err(cells.refuse_order(row, column, both)))?;
    }
    let count = rows.len();
    rows.dedup_by_key(|row| (row.dates[reading], row.values));
    if let Some([first, second]) =
        rows.array_windows().find(|[a, b]| a.dates[reading] == b.dates[reading])
    {
        let date = first.dates[reading].date();
        return Err(at.refuse(format_args!(
            "has {date} in both row {} and row {}, with different values",
            first.line, second.line
        )));
    }
    if rows.len() < count {
        at.warn(
            "rows_dropped",
            format_args!("rows that repeat another are dropped: {} of them.", count - rows.len()),
        );
    }
    Ok(())
}
