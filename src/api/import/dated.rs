//! A column that gives each row the day on which it was quoted.

use std::collections::BTreeSet;

use jiff::civil::{Date, DateTime};

use super::cells::Cells;
use super::source::VALUATION_DATE;
use crate::base::Checked;
use crate::sheet::{self, Row};

/// The unused column that is most likely to hold the quote dates.
pub fn column(cells: &Cells) -> Option<usize> {
    let has_days = |&column: &usize| {
        let first = cells.rows().find(|row| !sheet::is_missing(row.cell(column)));
        !cells.is_taken(column) && first.is_some_and(|row| cells.dates(row, column).is_some())
    };
    cells.meaning("date").find(has_days)
}

/// A row's day, with the day first and with the month first.
fn days(row: Row, column: usize, cells: &Cells) -> Option<[Date; 2]> {
    cells.dates(row, column).map(|both| both.map(DateTime::date))
}

pub fn has_several_days(column: usize, cells: &Cells) -> bool {
    let mut days = cells.rows().filter_map(|row| days(row, column, cells));
    days.next().is_some_and(|first| days.any(|other| other != first))
}

/// Keeps the rows of the valuation date. If all rows share one day, they are kept and that day dates the request.
pub fn keep_one_day(column: usize, cells: &mut Cells) -> Checked<()> {
    cells.take(column, "date");
    let (source, today) = (cells.source, cells.source.valuation_date());
    let dated: Vec<(Row, [Date; 2])> =
        cells.rows().filter_map(|row| Some((row, days(row, column, cells)?))).collect();
    let Some(&(first, [day, other])) = dated.first() else { return Ok(()) };
    if !has_several_days(column, cells) {
        if day == other {
            source.date_request(day, format_args!("column {}", cells.name(column)));
        }
        return Ok(());
    }
    let Some(today) = today else {
        let cause = format_args!(
            "is one of several days: give the request a `{VALUATION_DATE}` to choose its rows"
        );
        return Err(cells.refuse(first, column, cause));
    };
    // Where no date settles the order of day and month, only one order may have this day.
    let [by_day, by_month] = [0, 1].map(|order| {
        dated
            .iter()
            .filter(|(_, days)| days[order] == today)
            .map(|(row, _)| row.line)
            .collect::<BTreeSet<u32>>()
    });
    let lines = match (by_day.is_empty(), by_month.is_empty()) {
        (true, true) => {
            let name = cells.name(column);
            return Err(source.at.refuse(format_args!(
                "comes from a file with no row for the valuation date, {today}, in column {name}"
            )));
        }
        (false, false) if by_day != by_month => {
            let (row, both) =
                dated.iter().find(|(_, [day, other])| day != other).unwrap_or(&dated[0]);
            return Err(cells.refuse_order(*row, column, both.map(DateTime::from)));
        }
        (false, _) => by_day,
        (true, false) => by_month,
    };
    cells.keep(|row| lines.contains(&row.line));
    Ok(())
}
