//! The body of a file, read a cell at a time. What one cell leaves open, the others may settle.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeSet;
use std::fmt::Display;
use std::ops::Range;

use jiff::civil::{DateTime, Time};
use serde_json::Value;

use super::Source;
use super::names::{self, Title};
use crate::api::request::Form;
use crate::api::spelling::advice;
use crate::base::{Checked, Field, Refused, Shown, quoted};
use crate::sheet::{self, Readings, Row, Sheet, column_letters, date, number};

/// A warning names no more columns than this.
const MOST_NAMED: usize = 20;

/// Below this, a level in percent and its spot are interest rates.
const HIGHEST_RATE: f64 = 0.25;

/// For each column, whether a cell proves the first convention, and whether one proves the second.
struct Evidence(Vec<[bool; 2]>);

impl Evidence {
    fn of<'a, T: Copy + PartialEq>(
        rows: impl Iterator<Item = Row<'a>>,
        read: impl Fn(&str) -> Readings<T>,
    ) -> Self {
        let mut columns = Vec::new();
        for row in rows {
            columns.resize(columns.len().max(row.width()), [false; 2]);
            for (column, cell) in row.filled() {
                columns[column] = Self::joined(columns[column], read(cell).proof());
            }
        }
        let all = columns.iter().copied().fold([false; 2], Self::joined);
        // A column that proves nothing follows the rest of the file.
        Self(columns.into_iter().map(|own| if own == [false; 2] { all } else { own }).collect())
    }

    fn joined(a: [bool; 2], b: [bool; 2]) -> [bool; 2] {
        [a[0] || b[0], a[1] || b[1]]
    }
}

pub struct Cells<'a> {
    sheet: &'a Sheet,
    at: &'a Field<'a>,
    pub header: Option<Row<'a>>,
    pub titles: Vec<Title>,
    body: Range<usize>,
    /// The request's one spot, or else its one forward, if it has one.
    spot: Option<f64>,
    marks: OnceCell<Evidence>,
    orders: OnceCell<Evidence>,
    skipped: RefCell<BTreeSet<usize>>,
    /// The codes of the warnings that have been given.
    warned: RefCell<Vec<&'static str>>,
}

impl<'a> Cells<'a> {
    /// The body starts at the row `first`.
    pub fn new(
        Source { sheet, request, at, .. }: Source<'a>,
        header: Option<usize>,
        first: usize,
    ) -> Self {
        let header = header.map(|index| sheet.row(index));
        let mut end = sheet.height();
        let is_wide = first < end && header.unwrap_or(sheet.row(first)).filled().count() > 1;
        let is_note =
            |row: Row| row.filled().count() == 1 && row.filled().all(|(_, cell)| is_prose(cell));
        while is_wide && end > first + 1 && is_note(sheet.row(end - 1)) {
            end -= 1;
        }
        if let Some(note) = sheet.rows().skip(end).find(|row| !is_comment(*row)) {
            at.warn(
                "rows_dropped",
                format_args!("the text from row {} on is taken for a footnote.", note.line),
            );
        }
        Self {
            sheet,
            at,
            header,
            titles: header.into_iter().flat_map(Row::cells).map(Title::of).collect(),
            body: first..end,
            spot: ["spot", "forward"]
                .into_iter()
                .find_map(|name| request.get("asset").unwrap_or(request).get(name)?.read()),
            marks: OnceCell::new(),
            orders: OnceCell::new(),
            skipped: RefCell::default(),
            warned: RefCell::default(),
        }
    }

    /// Without comments, rules, and repeats of the header.
    pub fn rows(&self) -> impl Iterator<Item = Row<'a>> + Clone {
        let is_header =
            |row: &Row| self.header.is_some_and(|header| header.cells().eq(row.cells()));
        let is_rule = |row: &Row| {
            row.filled().all(|(_, cell)| cell.len() > 2 && cell.trim_matches(['-', '=']).is_empty())
        };
        let rows = self.body.clone().map(|index| self.sheet.row(index));
        rows.filter(move |row| !is_comment(*row) && !is_header(row) && !is_rule(row))
    }

    /// Reads every row, even after one has failed, and then warns of the columns that were skipped.
    pub fn each(&self, mut read: impl FnMut(Row<'a>) -> Checked<()>) -> Checked<()> {
        let mut outcome = Ok(());
        for (count, row) in self.rows().enumerate() {
            if count % 1024 == 0 {
                self.at.work(|context| context.poll())?;
            }
            outcome = self.require_within_header(row).and_then(|()| read(row)).and(outcome);
        }
        let skipped = self.skipped.take();
        if !skipped.is_empty() {
            let names: Vec<String> =
                skipped.iter().take(MOST_NAMED).map(|&column| self.name(column)).collect();
            let more = if skipped.len() > MOST_NAMED { ", and more" } else { "" };
            self.at.warn(
                "column_skipped",
                format_args!("not used: column {}{more}.", names.join(", column ")),
            );
        }
        outcome
    }

    /// A comma inside a number that is not in quotation marks moves the cells after it.
    fn require_within_header(&self, row: Row) -> Checked<()> {
        let Some(width) = self.header.map(Row::width).filter(|_| self.sheet.delimiter == b',')
        else {
            return Ok(());
        };
        match (width..row.width()).find(|&column| sheet::is_number(row.cell(column))) {
            Some(column) => Err(self.refuse(row, column, "is beyond the last header: name the column, or put a number with a comma in quotation marks")),
            None => Ok(()),
        }
    }

    /// Notes the cells of a row that play no part.
    pub fn skip_others(&self, row: Row, is_used: impl Fn(usize) -> bool) {
        let unused =
            row.filled().filter(|&(column, cell)| !is_used(column) && !sheet::is_missing(cell));
        self.skipped.borrow_mut().extend(unused.map(|(column, _)| column));
    }

    /// As in `C ("vol")`.
    pub fn name(&self, column: usize) -> String {
        match self.header.map_or("", |header| header.cell(column)) {
            "" => column_letters(column),
            header => format!("{} ({})", column_letters(column), quoted(header)),
        }
    }

    pub fn refuse(&self, row: Row, column: usize, cause: impl Display) -> Refused {
        let (line, name, cell) = (row.line, self.name(column), quoted(row.cell(column)));
        self.at.refuse(format_args!("has {cell} in row {line}, column {name}, which {cause}"))
    }

    /// One warning of each kind, about the first cell.
    pub fn warn(&self, row: Row, column: usize, code: &'static str, message: impl Display) {
        if !self.warned.borrow().contains(&code) {
            self.warned.borrow_mut().push(code);
            self.at.warn(
                code,
                format_args!("in row {}, column {}, {message}", row.line, self.name(column)),
            );
        }
    }

    pub fn title(&self, column: usize) -> Title {
        self.titles.get(column).cloned().unwrap_or_default()
    }

    /// In the unit that the column's header gives.
    pub fn number(&self, row: Row, column: usize) -> Checked<f64> {
        self.scaled(row, column, self.titles.get(column).map_or(0, |title| title.power))
    }

    pub fn scaled(&self, row: Row, column: usize, power: i32) -> Checked<f64> {
        self.number_in(row.cell(column), row, column, power)
    }

    /// A strike or a barrier. `2.5%` is a rate, but `90%` beside a spot of 100 is 90.
    pub fn level(&self, row: Row, column: usize, power: i32) -> Checked<f64> {
        let level = self.scaled(row, column, power)?;
        let is_percent = power == -2 || row.cell(column).ends_with('%');
        if !is_percent || (level < HIGHEST_RATE && self.spot.is_none_or(|spot| spot < HIGHEST_RATE))
        {
            return Ok(level);
        }
        let Some(spot) = self.spot else {
            self.warn(row, column, "read_as_decimal", format_args!("a level in percent is taken as {level}, since the request has no one spot to take a share of."));
            return Ok(level);
        };
        self.warn(
            row,
            column,
            "strikes_relative",
            format_args!("and elsewhere, a level in percent is taken as a share of {spot}."),
        );
        // Rounding undoes the error of the product, so that 110% of 100 is 110.
        Ok(Shown::to_digits(level * spot, 15).0)
    }

    fn number_in(&self, text: &str, row: Row, column: usize, power: i32) -> Checked<f64> {
        let readings = number::read(text, power);
        let Some([by_point, by_comma]) = readings.conflict() else {
            return readings.any().ok_or_else(|| self.refuse(row, column, "is not a number"));
        };
        let rows = self.header.into_iter().chain(self.rows());
        match self.marks.get_or_init(|| Evidence::of(rows, |cell| number::read(cell, 0))).0[column] {
            [true, false] => Ok(by_point),
            [false, true] => Ok(by_comma),
            // Semicolons are the mark of a country where 1.234 is a thousand and more.
            [false, false] if text.contains('.') && self.sheet.delimiter != b';' => Ok(by_point),
            _ => Err(self.refuse(row, column, format_args!(
                "may be {} or {}, and no other number in the file settles it: drop the thousands separator, or add a decimal place",
                Shown(by_point), Shown(by_comma),
            ))),
        }
    }

    /// Which of a date's two readings the file proves right, if either.
    pub fn date_order(&self, column: usize) -> Option<usize> {
        let proof = self
            .orders
            .get_or_init(|| Evidence::of(self.header.into_iter().chain(self.rows()), date::read))
            .0[column];
        proof.iter().position(|&proved| proved).filter(|_| proof != [true; 2])
    }

    pub fn date(&self, row: Row, column: usize) -> Checked<Option<DateTime>> {
        let readings = date::read(row.cell(column));
        let Some(both) = readings.conflict() else { return Ok(readings.any()) };
        self.date_order(column)
            .map(|order| Some(both[order]))
            .ok_or_else(|| self.refuse_order(row, column, both))
    }

    pub fn refuse_order(&self, row: Row, column: usize, both: [DateTime; 2]) -> Refused {
        let [first, second] = both.map(DateTime::date);
        self.refuse(row, column, format_args!("may be {first} or {second}, and no other date in the file settles it: write it in one of those ways"))
    }

    /// A time as a request writes it. A bare number is in the `title`'s period, or in years.
    pub fn time(&self, row: Row, column: usize, title: &Title) -> Checked<Value> {
        let cell = row.cell(column);
        if let Some(date) = self.date(row, column)? {
            if date.time() != Time::midnight() {
                self.warn(row, column, "time_of_day_dropped", "only the date counts.");
            }
            return Ok(date.date().to_string().into());
        }
        let (count, period) =
            tenor(cell).map_or((cell, title.period), |(count, period)| (count, Some(period)));
        if !sheet::is_number(count) {
            return Err(self.refuse(
                row,
                column,
                "is not a number of years, a tenor such as 6M, or a date",
            ));
        }
        Ok(match (self.number_in(count, row, column, 0)?, period) {
            (count, Some(period)) if count >= 0.0 => format!("{count}{period}").into(),
            (serial, None) if let Some(date) = date::of_serial(serial) => {
                self.warn(
                    row,
                    column,
                    "read_as_date",
                    format_args!("{serial} is taken for a spreadsheet's number of {date}."),
                );
                date.to_string().into()
            }
            (years, _) => years.into(),
        })
    }

    /// A cell as a field of this form, or nothing if it has no value.
    pub fn value(
        &self,
        row: Row,
        column: usize,
        name: &str,
        form: &Form,
    ) -> Checked<Option<Value>> {
        let cell = row.cell(column);
        let takes = |value: Value| form.has_kind_of(&value);
        let is_label = matches!(name, "id" | "name" | "asset");
        if cell.is_empty() {
            return Ok(None);
        }
        if !is_label && sheet::is_missing(cell) {
            if name == "quantity" {
                return Err(self.refuse(
                    row,
                    column,
                    "is not a number: write 0, or leave it empty for 1",
                ));
            }
            self.warn(
                row,
                column,
                "cells_empty",
                "and perhaps elsewhere, there is no value, so the field is left out.",
            );
            return Ok(None);
        }
        let word = |words: &[&'static str]| names::word(cell, words.iter().copied());
        let value = if is_label {
            cell.into()
        } else if cell.starts_with(['[', '{']) {
            serde_json::from_str(cell)
                .map_err(|error| self.refuse(row, column, format_args!("is not JSON: {error}")))?
        } else if let Some(words) = form.words() {
            self.word(row, column, words.iter().map(String::as_str))?.into()
        } else if takes(true.into()) {
            let truth = word(&["true", "false"])
                .ok_or_else(|| self.refuse(row, column, "is not true or false"))?;
            (truth == "true").into()
        } else if takes("".into()) && takes(0.into()) {
            self.time(row, column, &self.title(column))?
        } else if takes(0.into())
            && matches!(name, "strike" | "strikes" | "barrier" | "lower" | "upper")
        {
            self.level(row, column, self.title(column).power)?.into()
        } else if takes(0.into()) {
            self.number(row, column)?.into()
        } else if takes("".into()) {
            cell.into()
        } else {
            return Err(self.refuse(
                row,
                column,
                format_args!("must be {}, written as JSON", form.describe()),
            ));
        };
        Ok(Some(value))
    }

    pub fn word<'w>(
        &self,
        row: Row,
        column: usize,
        words: impl Iterator<Item = &'w str> + Clone,
    ) -> Checked<&'w str> {
        let cell = row.cell(column);
        names::word(cell, words.clone()).ok_or_else(|| {
            self.refuse(row, column, format_args!("is unknown: {}", advice(cell, words)))
        })
    }
}

/// The count and the letter of `6M`, `6 months` or `1,5y`.
pub fn tenor(cell: &str) -> Option<(&str, char)> {
    let count = cell.trim_end_matches(char::is_alphabetic);
    let period = match cell[count.len()..].to_lowercase().as_str() {
        "d" | "day" | "days" => 'D',
        "w" | "wk" | "wks" | "week" | "weeks" => 'W',
        "m" | "mo" | "mth" | "month" | "months" => 'M',
        "y" | "yr" | "yrs" | "year" | "years" => 'Y',
        _ => return None,
    };
    Some((count.trim(), period)).filter(|(count, _)| sheet::is_number(count))
}

/// Whether a cell is a number, a date or a tenor.
pub fn is_coordinate(cell: &str) -> bool {
    sheet::is_value(cell) || tenor(cell).is_some()
}

/// Whether a cell is text that is no number, date or tenor.
pub fn is_prose(cell: &str) -> bool {
    !sheet::is_missing(cell) && !is_coordinate(cell)
}

/// `#7` may be a trade's id, but `# 7` starts a comment.
pub fn is_comment(row: Row) -> bool {
    row.cell(0).starts_with("# ") || (row.width() == 1 && row.cell(0).starts_with('#'))
}
