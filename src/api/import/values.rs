//! Reads cells as numbers, times and words. An ambiguous cell is resolved from the other cells.

use jiff::civil::{DateTime, Time};
use serde_json::Value;

use super::cells::{Cells, Evidence};
use super::kinds::tenor;
use super::names;
use super::names::{AMOUNT_SCALES, FREQUENCIES, SCALES, key, look_up};
use super::rate_quotes;
use crate::api::request::Form;
use crate::base::spelling::advice;
use crate::base::{Checked, Refused, Shown};
use crate::math::median;
use crate::sheet;
use crate::sheet::{Readings, Row, date, number};

/// Below this, a level in percent and its spot are interest rates.
pub const HIGHEST_RATE: f64 = 0.25;

/// What stands between the names of a list in one cell.
pub const SEPARATORS: [char; 3] = [';', '|', ','];

/// The fields of a netting set and its collateral that are amounts of money.
pub const AMOUNTS: [&str; 6] =
    ["limit", "threshold", "own_threshold", "minimum_transfer", "independent_amount", "balance"];

/// The powers of ten of two units.
pub const PERCENT: i32 = -2;
pub const BASIS_POINTS: i32 = -4;

impl Evidence {
    fn of<T: Copy + PartialEq>(cells: &Cells, read: impl Fn(&str) -> Readings<T>) -> Self {
        let mut columns = Vec::new();
        let first = cells.header.map_or(0, |header| header.line);
        for row in cells.source.sheet.rows().filter(|row| row.line >= first) {
            columns.resize(columns.len().max(row.width()), [false; 2]);
            for (column, cell) in row.filled().filter(|&(column, _)| !row.is_typed(column)) {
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

    fn of_column(&self, column: usize) -> [bool; 2] {
        self.0.get(column).copied().unwrap_or_default()
    }
}

impl Cells<'_> {
    /// A cell's number, in the unit that the column's header gives.
    pub fn number(&self, row: Row, column: usize) -> Checked<f64> {
        let own = |column| self.scaled(row, column, self.title(column).power);
        match self.asks.get(&column) {
            Some(&ask) => {
                Ok(rounded(0.5 * (own(column)? + self.scaled(row, ask, self.title(column).power)?)))
            }
            None => own(column),
        }
    }

    /// Like [`Self::number`], but `None` if the cell has no value.
    pub fn optional_number(&self, row: Row, column: usize) -> Checked<Option<f64>> {
        (!sheet::is_missing(row.cell(column))).then(|| self.number(row, column)).transpose()
    }

    pub fn scaled(&self, row: Row, column: usize, power: i32) -> Checked<f64> {
        self.number_in(row.cell(column), row, column, power)
    }

    /// A cell's likelier value, for judging a column before it is read. It refuses nothing.
    pub fn rough(&self, row: Row, column: usize) -> Option<f64> {
        let readings = number::read(row.cell(column), self.title(column).power);
        match readings.conflict() {
            Some([_, by_comma])
                if !row.is_typed(column) && self.decimal_mark(column) == [false, true] =>
            {
                Some(by_comma)
            }
            _ => readings.any(),
        }
    }

    /// Whether columns that state no unit hold numbers whose usual size is above `limit`, which as
    /// decimals they cannot be.
    pub fn are_above(&self, columns: &[usize], limit: f64) -> bool {
        let sizes =
            columns.iter().filter(|&&column| self.title(column).power == 0).flat_map(|&column| {
                let bare = self
                    .rows()
                    .filter(move |row| row.cell(column).ends_with(|c: char| c.is_ascii_digit()));
                bare.filter_map(move |row| Some(self.rough(row, column)?.abs()))
            });
        median(sizes.filter(|&size| size > 0.0)).is_some_and(|size| size > limit)
    }

    /// Gives a unit to the columns that have none, and says so.
    pub fn assume_unit(&mut self, columns: &[usize], power: i32) {
        let bare: Vec<usize> =
            columns.iter().copied().filter(|&column| self.title(column).power == 0).collect();
        bare.iter().for_each(|&column| self.titles[column].power = power);
        self.warn_of_unit(&bare, power);
    }

    /// The unit that a title states, as in `Yields in percent` or `Notionals in millions`.
    pub fn unit_in_titles(&self) -> Option<i32> {
        let words = self.title_words();
        let stated = words.array_windows().filter(|[before, _]| !sheet::is_number(before));
        stated.filter_map(|[_, word]| look_up(&SCALES, word).filter(|_| word != "mm")).next()
    }

    /// Gives rates the unit that a title states, or percent if they are usually above `limit`.
    pub fn infer_unit_of_rates(&mut self, columns: &[usize], limit: f64) {
        let stated = self.unit_in_titles().filter(|&power| power < 0);
        if let Some(power) = stated.or(self.are_above(columns, limit).then_some(PERCENT)) {
            self.assume_unit(columns, power);
        }
    }

    pub fn warn_of_unit(&self, bare: &[usize], power: i32) {
        if let Some(&first) = bare.first() {
            let unit = match power {
                PERCENT => "percent".into(),
                BASIS_POINTS => "basis points".into(),
                _ => format!("multiples of {}", 10f64.powi(power)),
            };
            let others = if bare.len() > 1 { " and those like it" } else { "" };
            let name = self.name(first);
            let message = format_args!(
                "the numbers in column {name}{others} have no unit, and are taken for {unit}."
            );
            self.source.at.warn("unit_assumed", message);
        }
    }

    /// Whether the options of the request are on an interest rate.
    pub fn is_on_a_rate(&self) -> bool {
        self.spot.is_some_and(|spot| spot.abs() < HIGHEST_RATE)
            || self.source.given("annuity").is_some()
    }

    /// A strike or a barrier. `2.5%` is a rate, but `90%` beside a spot of 100 is 90.
    pub fn level(&self, row: Row, column: usize, power: i32) -> Checked<f64> {
        let level = self.scaled(row, column, power)?;
        let is_percent = power == PERCENT || row.cell(column).ends_with('%');
        if !is_percent || (level < HIGHEST_RATE && self.spot.is_none_or(|spot| spot < HIGHEST_RATE))
        {
            return Ok(level);
        }
        let Some(spot) = self.spot else {
            let message = format_args!(
                "a level in percent is taken as {level}, since the request has no one spot to take a share of."
            );
            self.warn(row, column, "read_as_decimal", message);
            return Ok(level);
        };
        let message =
            format_args!("and elsewhere, a level in percent is taken as a share of {spot}.");
        self.warn(row, column, "strikes_relative", message);
        Ok(rounded(level * spot))
    }

    /// An amount, which may be written as `10m`.
    fn amount(&self, row: Row, column: usize) -> Checked<f64> {
        let cell = row.cell(column);
        let count = cell.trim_end_matches(char::is_alphabetic);
        match look_up(&AMOUNT_SCALES, &cell[count.len()..].to_lowercase()) {
            Some(power) => self.number_in(count.trim(), row, column, power),
            None => self.number(row, column),
        }
    }

    /// Payments a year, from a number, a word or a tenor.
    pub fn frequency(&self, row: Row, column: usize) -> Checked<f64> {
        let cell = row.cell(column);
        match (look_up(&FREQUENCIES, &key(cell)), tenor(cell), self.title(column).period) {
            (Some(count), ..) => Ok(count.into()),
            (_, Some((count, 'M')), _) => Ok(12.0 / self.number_in(count, row, column, 0)?),
            (_, Some((count, 'Y')), _) => Ok(1.0 / self.number_in(count, row, column, 0)?),
            (.., Some('M')) => Ok(12.0 / self.number(row, column)?),
            _ => self.number(row, column),
        }
    }

    fn decimal_mark(&self, column: usize) -> [bool; 2] {
        self.marks
            .get_or_init(|| Evidence::of(self, |cell| number::read(cell, 0)))
            .of_column(column)
    }

    pub fn number_in(&self, text: &str, row: Row, column: usize, power: i32) -> Checked<f64> {
        let readings = number::read(text, power);
        let Some([by_point, by_comma]) = readings.conflict().filter(|_| !row.is_typed(column))
        else {
            return readings.any().ok_or_else(|| self.refuse(row, column, "is not a number"));
        };
        match self.decimal_mark(column) {
            [true, false] => Ok(by_point),
            [false, true] => Ok(by_comma),
            // A semicolon delimiter suggests a locale in which the point in 1.234 separates thousands.
            [false, false] if text.contains('.') && self.source.sheet.delimiter != Some(b';') => Ok(by_point),
            _ => Err(self.refuse(row, column, format_args!(
                "may be {} or {}, and no other number in the file settles it: drop the thousands separator, or add a decimal place",
                Shown(by_point), Shown(by_comma),
            ))),
        }
    }

    /// Which of a date's two readings the file proves right, if either.
    pub fn date_order(&self, column: usize) -> Option<usize> {
        let proof = self.orders.get_or_init(|| Evidence::of(self, date::read)).of_column(column);
        proof.iter().position(|&proved| proved).filter(|_| proof != [true; 2])
    }

    /// The date with the day first and with the month first. They differ only if the file leaves it open.
    pub fn settled(&self, readings: Readings<DateTime>, column: usize) -> Option<[DateTime; 2]> {
        match readings.conflict() {
            Some(both) => Some(self.date_order(column).map_or(both, |order| [both[order]; 2])),
            None => readings.any().map(|date| [date; 2]),
        }
    }

    /// Both readings of a cell in a column of dates. The cell may be a spreadsheet's serial date or a timestamp.
    pub fn dates(&self, row: Row, column: usize) -> Option<[DateTime; 2]> {
        let cell = row.cell(column);
        let counted = |count| {
            date::of_serial(count).map(DateTime::from).or_else(|| date::of_timestamp(count))
        };
        self.settled(date::read(cell), column).or_else(|| Some([counted(cell.parse().ok()?)?; 2]))
    }

    pub fn refuse_order(&self, row: Row, column: usize, both: [DateTime; 2]) -> Refused {
        let [first, second] = both.map(DateTime::date);
        let cause = format_args!(
            "may be {first} or {second}, and no other date in the file settles it: write it in one of those ways"
        );
        self.refuse(row, column, cause)
    }

    /// A time as a request writes it. A bare number is in `period`, or in years.
    pub fn time(&self, row: Row, column: usize, period: Option<char>) -> Checked<Value> {
        let cell = row.cell(column);
        let is_count = cell.parse::<f64>().is_ok() && !sheet::is_date(cell);
        if let Some(both @ [date, other]) =
            self.dates(row, column).filter(|_| !is_count || period.is_none())
        {
            if date != other {
                return Err(self.refuse_order(row, column, both));
            } else if is_count {
                let message =
                    format_args!("{cell} is taken for a program's number of {}.", date.date());
                self.warn(row, column, "read_as_date", message);
            } else if date.time() != Time::midnight() {
                self.warn(row, column, "time_of_day_dropped", "only the date counts.");
            }
            return Ok(date.date().to_string().into());
        }
        let (count, period) =
            tenor(cell).map_or((cell, period), |(count, period)| (count, Some(period)));
        if !sheet::is_number(count) {
            return Err(self.refuse(
                row,
                column,
                "is not a number of years, a tenor such as 6M, or a date",
            ));
        }
        Ok(match (self.number_in(count, row, column, 0)?, period) {
            (count, Some(period)) if count >= 0.0 => format!("{count}{period}").into(),
            (days, Some('D')) => (days / 365.0).into(),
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
        let (cell, title) = (row.cell(column), self.title(column));
        let takes = |value: Value| form.has_kind_of(&value);
        let is_label = matches!(name, "id" | "name" | "asset" | "underlying" | "underlyings");
        if cell.is_empty() {
            return Ok(None);
        }
        if !is_label && sheet::is_missing(cell) {
            if name == "quantity" {
                return Err(self.refuse(row, column, "is not a number: write the quantity, or 0"));
            }
            let message = "and perhaps elsewhere, there is no value, so the field is left out.";
            self.warn(row, column, "cells_empty", message);
            return Ok(None);
        }
        let value = if is_label && form.item().is_some() && !cell.starts_with('[') {
            cell.split(SEPARATORS).map(str::trim).collect()
        } else if is_label && form.item().is_none() {
            cell.into()
        } else if cell.starts_with(['[', '{']) {
            serde_json::from_str(cell)
                .map_err(|error| self.refuse(row, column, format_args!("is not JSON: {error}")))?
        } else if let Some(words) = form.words() {
            self.word(row, column, words.iter().map(String::as_str))?.into()
        } else if takes(true.into()) {
            (self.word(row, column, ["true", "false"])? == "true").into()
        } else if name == "tenor"
            && self.source.place.name == "quotes"
            && self.source.place.has_beside("index")
            && let Some(tenor) = rate_quotes::calendar_tenor(cell)
        {
            tenor.into()
        } else if name == "margin_period" && key(cell).ends_with("bd") {
            cell.replace(' ', "").into()
        } else if name == "date" || (takes("".into()) && takes(0.into())) {
            self.time(row, column, title.period)?
        } else if takes(0.into()) {
            Value::from(match name {
                "strike" | "strikes" | "barrier" | "lower" | "upper" => {
                    self.level(row, column, title.power)?
                }
                "notional" | "quantity" => self.amount(row, column)?,
                _ if AMOUNTS.contains(&name) => self.amount(row, column)?,
                "frequency" => self.frequency(row, column)?,
                _ => self.number(row, column)?,
            })
        } else if takes("".into()) {
            cell.into()
        } else if let Some(item) = form.item().filter(|_| name == "exercise_dates") {
            match cell.contains([';', '|']) {
                true => cell.split([';', '|']).map(str::trim).collect(),
                false => self.value(row, column, name, item)?.into_iter().collect(),
            }
        } else if matches!(name, "initial_levels" | "weights" | "past_fixings")
            && form.item().is_some()
        {
            let number = |text: &str| self.number_in(text.trim(), row, column, title.power);
            cell.split([';', '|']).map(number).collect::<Checked<Vec<f64>>>()?.into()
        } else {
            let cause = format_args!("must be {}, written as JSON", form.describe());
            return Err(self.refuse(row, column, cause));
        };
        Ok(Some(value))
    }

    pub fn word<'w>(
        &self,
        row: Row,
        column: usize,
        words: impl IntoIterator<Item = &'w str, IntoIter: Clone>,
    ) -> Checked<&'w str> {
        let cell = row.cell(column);
        let words = words.into_iter();
        names::word(cell, words.clone()).ok_or_else(|| {
            self.refuse(row, column, format_args!("is unknown: {}", advice(cell, words)))
        })
    }
}

/// Rounds away the error of a product or a difference, so that 110% of 100 is 110.
pub fn rounded(number: f64) -> f64 {
    Shown::to_digits(number, 15).0
}
