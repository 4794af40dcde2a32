//! Facts that apply to many quotes of a chain: the date, the spot, the expiry or the option type. They come from the
//! rows above the header, from a row between quotes, or from a constant column.

use jiff::civil::Date;

use crate::api::import::cells::Cells;
use crate::api::import::names::{self, is_among};
use crate::api::import::title::words;
use crate::base::Checked;
use crate::sheet::{Row, date, number};

/// A file's spot may differ from the request's by this share without a warning.
const SPOT_SLACK: f64 = 0.01;

/// The words that come before a spot.
const SPOT_LABELS: &str = "spot last underlying price close";

/// The expiry and the kind of the rows below.
#[derive(Clone, Copy, Default)]
pub struct Heading {
    pub expiry: Option<Date>,
    pub kind: Option<&'static str>,
}

impl Heading {
    pub fn of_titles(cells: &Cells) -> Self {
        let mut kinds = cells.title_rows().flat_map(kinds);
        let kind = kinds.next().filter(|&first| kinds.all(|other| other == first));
        Self {
            expiry: dates(cells).find(|&(_, is_expiry, _)| is_expiry).map(|(day, ..)| day),
            kind,
        }
    }

    /// Reads a row that is not a quote. If the quotes take their expiry from it, its date must be unambiguous.
    pub fn follow(&mut self, row: Row, gives_expiry: bool, cells: &Cells) -> Checked<()> {
        let Some((column, text)) = row.filled().next() else { return Ok(()) };
        let mut kinds = kinds(row);
        let kind = kinds.next().filter(|&first| kinds.all(|other| other == first));
        let expiry = day_in(&line(row), column, cells);
        let is_note = words(text).iter().any(|word| is_among(SPOT_LABELS, word) || word == "total");
        if expiry.is_none()
            && gives_expiry
            && !is_note
            && text.contains(|c: char| c.is_ascii_digit())
        {
            return Err(cells.refuse(
                row,
                column,
                "may head another expiry, but has no clear date: write it as 2027-06-18",
            ));
        } else if expiry.is_none() && kind.is_none() {
            cells.warn(
                row,
                column,
                "rows_dropped",
                "and perhaps elsewhere, a row is no quote, and is dropped.",
            );
        }
        *self = Self { expiry: expiry.or(self.expiry), kind: kind.or(self.kind) };
        Ok(())
    }
}

fn kinds(row: Row) -> impl Iterator<Item = &'static str> {
    let words = row.cells().flat_map(words).filter(|word| word.len() > 2);
    words.filter_map(|word| names::word(&word, ["call", "put"]))
}

fn day_in(text: &str, column: usize, cells: &Cells) -> Option<Date> {
    let [day, other] = cells.settled(date::find(text), column)?;
    (day == other).then_some(day.date())
}

/// A row as it was written. A comma may have split a date.
fn line(row: Row) -> String {
    row.filled().map(|(_, cell)| cell).take(100).collect::<Vec<_>>().join(", ").to_lowercase()
}

/// Each date in the titles, whether it is an expiry, and its row.
fn dates<'c>(cells: &'c Cells) -> impl Iterator<Item = (Date, bool, u32)> + 'c {
    cells.title_rows().flat_map(move |row| {
        let line = line(row);
        let place = |labels: &[&str]| labels.iter().filter_map(|label| line.find(label)).min();
        // `XYZ May 15 2026 Calls` names an expiry, and other events have dates too.
        let label = place(&["expir", "exp.", "exp:", "maturity"])
            .or(place(&["calls", "puts"]).filter(|_| place(&["as o", "date"]).is_none()));
        let line =
            if place(&["dividend date", "ex-div", "earnings"]).is_some() { "" } else { &line };
        let label = label.filter(|_| !line.is_empty());
        let (before, after) = line.split_at(label.unwrap_or(line.len()));
        let [earlier, later] = [before, after].map(|text| day_in(text, 0, cells));
        // The label may also follow its date.
        let found = [
            earlier.map(|day| (day, label.is_some() && later.is_none())),
            later.map(|day| (day, true)),
        ];
        found.into_iter().flatten().map(move |(day, is_expiry)| (day, is_expiry, row.line))
    })
}

pub fn take_date(cells: &Cells) {
    if let Some((day, _, line)) = dates(cells).find(|&(_, is_expiry, _)| !is_expiry) {
        cells.source.date_request(day, format_args!("row {line}"));
    }
}

/// The file's spot fills a request that has no spot and no forward.
pub fn take_spot(strikes: impl Iterator<Item = f64>, cells: &mut Cells) {
    let range = strikes
        .fold([f64::INFINITY, 0.0], |[low, high], strike| [low.min(strike), strike.max(high)]);
    if let Some((spot, origin)) =
        find_spot(range, cells).filter(|_| cells.source.given("forward").is_none())
    {
        cells.source.fill_number("spot", spot, SPOT_SLACK, origin);
        cells.spot = cells.spot.or(Some(spot));
    }
}

/// Finds the spot in a column or a title. In a title it lies within `strikes`, and has a label or its own cell.
fn find_spot(strikes: [f64; 2], cells: &Cells) -> Option<(f64, String)> {
    let in_column = cells
        .meaning("underlying_price")
        .filter(|&column| !cells.is_taken(column))
        .find_map(|column| {
            let mut spots = cells.rows().filter_map(|row| cells.rough(row, column));
            let spot = spots.next().filter(|&first| spots.all(|other| other == first))?;
            cells.take(column, "spot");
            Some((spot, format!("column {}", cells.name(column))))
        });
    let in_title = |is_labelled: bool| {
        cells.title_rows().take(if is_labelled { usize::MAX } else { 1 }).find_map(|row| {
            let slack = if is_labelled { 2.0 } else { 1.0 };
            let is_near = |spot: &f64| (strikes[0] / slack..=strikes[1] * slack).contains(spot);
            let numbers = if is_labelled { labelled_numbers(row) } else { lone_number(row) };
            Some((numbers.into_iter().find(is_near)?, format!("row {}", row.line)))
        })
    };
    in_column.or_else(|| in_title(true)).or_else(|| in_title(false))
}

/// Both readings of each number that comes soon after a label, as in `Diffusion Index: NIFTY 22,000.5`.
fn labelled_numbers(row: Row) -> Vec<f64> {
    let line = line(row);
    let parts =
        line.split([' ', ':', '=', '(', ')']).map(|part| part.trim_end_matches([',', '.', ';']));
    let parts: Vec<&str> = parts.filter(|part| !part.is_empty()).collect();
    let is_label = |part: &&str| words(part).iter().any(|word| is_among(SPOT_LABELS, word));
    // The number in `FTSE 100 Index` is part of a name.
    let is_name = |place: usize| parts.get(place + 1) == Some(&"index");
    let after = |place: usize| {
        let near = (place + 1..parts.len()).take(4).filter(|&place| !is_name(place));
        near.map(|place| number::read(parts[place], 0)).find(|found| found.exists())
    };
    let is_past =
        |place: usize| place.checked_sub(1).is_some_and(|before| parts[before].starts_with("prev"));
    let is_dated = |place: usize| {
        date::find(&parts[place + 1..].iter().take(3).copied().collect::<Vec<_>>().join(" "))
            .exists()
    };
    let labels = (0..parts.len())
        .filter(|&place| is_label(&parts[place]) && !is_dated(place) && !is_past(place));
    labels.filter_map(after).flat_map(|found| found.0).flatten().collect()
}

/// The number in the cell after a name, as in `S&P 500,2881.4`.
fn lone_number(row: Row) -> Vec<f64> {
    let is_dated = date::find(&line(row)).exists();
    let second =
        row.filled().nth(1).map(|(_, cell)| cell).filter(|cell| !is_dated || cell.contains('.'));
    second.into_iter().flat_map(|cell| number::read(cell, 0).0).flatten().collect()
}
