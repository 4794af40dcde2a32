//! An autocallable's term sheet: a row for each observation, or one row with a frequency and a step-down.

use std::collections::HashSet;

use jiff::Span;
use jiff::civil::Date;
use serde_json::{Value, json};

use super::cells::{Cells, refuse_unused};
use super::title::Title;
use super::values::{PERCENT, rounded};
use crate::api::request::Form;
use crate::base::Checked;
use crate::sheet::{self, Row};

pub const NOTE: &str = "autocallable";

/// The columns that only a note has. The first three belong to one observation.
pub const OWN_TERMS: [&str; 8] = [
    "observation",
    "call_level",
    "coupon_barrier",
    "step_down",
    "first_call",
    "non_call_periods",
    "annual_coupon",
    "knock_in_barrier",
];

/// A larger number with no unit is in percent.
const HIGHEST_LEVEL: f64 = 5.0;
const HIGHEST_SHARE: f64 = 0.5;

/// A note that is issued within so many years is taken to be struck today.
const SETTLEMENT: f64 = 0.03;

/// A column with one of these words would change a note's value.
const TERM_WORDS: [&str; 10] = [
    "autocall",
    "protection",
    "protected",
    "coupon",
    "barrier",
    "knock",
    "ki",
    "level",
    "trigger",
    "lookback",
];

const MOST_OBSERVATIONS: f64 = 3000.0;

pub struct TermSheet<'a> {
    /// The column of each of [`OWN_TERMS`].
    own: [Option<usize>; 8],
    /// The first row of the note that later rows may continue, and the note so far.
    open: Option<(Row<'a>, Value)>,
}

impl<'a> TermSheet<'a> {
    /// Returns `None` unless the items may be notes. No other type of trade then sees a note's own columns.
    pub fn new(item: &Form, cells: &mut Cells) -> Option<Self> {
        item.branches().into_iter().find(|(tag, _)| *tag == Some(NOTE))?;
        let mut own = OWN_TERMS.map(|term| cells.meaning(term).next());
        let has_schedule = own[..4].iter().any(Option::is_some);
        let is_free =
            |column: &usize| !cells.title(*column).is_known() || cells.title(*column).is("date");
        let dated = cells
            .meaning("time")
            .find(|&column| cells.title(column).is("time") || is_free(&column));
        own[0] = own[0].or(dated.filter(|_| has_schedule));
        let is_monitoring = |title: &&mut Title| {
            has_schedule && (title.means("monitoring") || title.is("barrier_type"))
        };
        cells
            .titles
            .iter_mut()
            .filter(is_monitoring)
            .take(1)
            .for_each(|title| *title = Title::of("monitoring"));
        // Beside barrier options, a knock-in level is theirs too.
        let marked =
            OWN_TERMS.iter().zip(own).take(7).filter_map(|(term, column)| Some((term, column?)));
        marked.for_each(|(term, column)| cells.titles[column].instructed = Some((*term).into()));
        own.iter()
            .take(7)
            .zip(OWN_TERMS)
            .for_each(|(column, term)| column.iter().for_each(|&column| cells.take(column, term)));
        Some(Self { own, open: None })
    }

    /// Whether a row has a term that only a note has.
    pub fn own_column(&self, row: Row) -> Option<usize> {
        self.own[..7].iter().flatten().copied().find(|&column| !sheet::is_missing(row.cell(column)))
    }

    fn column(&self, term: &str, row: Row, cells: &Cells) -> Option<usize> {
        let column = match OWN_TERMS.iter().position(|own| *own == term) {
            Some(place) => self.own[place],
            None => cells.meaning(term).find(|&column| !sheet::is_missing(row.cell(column))),
        };
        column
            .filter(|&column| !sheet::is_missing(row.cell(column)))
            .inspect(|&column| cells.take(column, term))
    }

    /// A level or a rate. A bare number above `highest` is in percent.
    fn share(&self, term: &str, highest: f64, row: Row, cells: &Cells) -> Checked<Option<f64>> {
        let Some(column) = self.column(term, row, cells) else { return Ok(None) };
        let number = cells.number(row, column)?;
        let is_bare = cells.title(column).power == 0
            && row.cell(column).ends_with(|c: char| c.is_ascii_digit());
        if is_bare && number.abs() > highest {
            cells.warn(
                row,
                column,
                "unit_assumed",
                "and in cells like it, a number with no unit is taken for percent.",
            );
            return cells.scaled(row, column, PERCENT).map(Some);
        }
        Ok(Some(number))
    }

    fn time(&self, term: &str, row: Row, cells: &Cells) -> Checked<Option<Value>> {
        self.column(term, row, cells)
            .map(|column| cells.time(row, column, cells.title(column).period))
            .transpose()
    }

    fn observation(&self, time: Value, row: Row, cells: &Cells) -> Checked<Value> {
        let [call_level, coupon_barrier] = ["call_level", "coupon_barrier"]
            .map(|term| self.share(term, HIGHEST_LEVEL, row, cells));
        let (payment, coupon) =
            (self.time("payment", row, cells)?, self.share("coupon", HIGHEST_SHARE, row, cells)?);
        let mut own = json!({"time": time, "payment": payment, "call_level": call_level?, "coupon_barrier": coupon_barrier?, "coupon": coupon});
        own.as_object_mut()
            .into_iter()
            .for_each(|fields| fields.retain(|_, value| !value.is_null()));
        Ok(own)
    }

    /// Adds a row to the open note, if it is one more of its observations.
    pub fn continues(&mut self, row: Row, cells: &Cells) -> Checked<bool> {
        let Some((first, _)) = self.open else { return Ok(false) };
        let is_same =
            |column: usize| row.cell(column).is_empty() || row.cell(column) == first.cell(column);
        let names = ["id", "underlyings", "underlying"]
            .into_iter()
            .find_map(|name| cells.meaning(name).next());
        let has_observations =
            self.column("observation", first, cells).is_some() && names.is_none_or(is_same);
        let Some(time) =
            has_observations.then(|| self.time("observation", row, cells)).transpose()?.flatten()
        else {
            return Ok(false);
        };
        let of_observation = ["payment", "coupon"].into_iter().flat_map(|term| cells.meaning(term));
        let of_observation = HashSet::<usize>::from_iter(
            of_observation.chain(self.own[..3].iter().flatten().copied()),
        );
        if let Some((column, _)) = row.filled().find(|&(column, _)| {
            cells.is_taken(column) && !of_observation.contains(&column) && !is_same(column)
        }) {
            return Err(cells.refuse(row, column, "is not what the note's first row has"));
        }
        let observation = self.observation(time, row, cells)?;
        self.open
            .iter_mut()
            .filter_map(|(_, note)| note.get_mut("observations")?.as_array_mut())
            .for_each(|all| all.push(observation.clone()));
        Ok(true)
    }

    /// Starts a note, from what the plain columns of its first row have given.
    pub fn open(&mut self, mut note: Value, row: Row<'a>, cells: &Cells) -> Checked<()> {
        let barrier = match self.share("knock_in_barrier", HIGHEST_LEVEL, row, cells)? {
            None => self.share("barrier", HIGHEST_LEVEL, row, cells)?,
            own => own,
        };
        if let Some(barrier) = barrier.filter(|_| note["put"].is_null() || note["put"].is_object())
        {
            note["put"]["barrier"] = barrier.into();
            if let Some(strike) = self.share("strike", HIGHEST_LEVEL, row, cells)? {
                note["put"]["strike"] = strike.into();
            }
            if let Some(column) = self.column("monitoring", row, cells) {
                note["put"]["monitoring"] =
                    cells.word(row, column, ["expiry", "daily", "continuous"])?.into();
            }
        } else if let Some(column) =
            ["strike", "monitoring"].into_iter().find_map(|term| self.column(term, row, cells))
        {
            return Err(refuse_unused(
                row,
                column,
                "belongs to the note's put, which needs a `barrier`",
                cells,
            ));
        }
        if let Some(coupon) = self.share("coupon", HIGHEST_SHARE, row, cells)? {
            note["coupon"] = coupon.into();
        }
        let frequency = self
            .column("frequency", row, cells)
            .map(|column| cells.frequency(row, column))
            .transpose()?;
        if let Some(column) = self.column("annual_coupon", row, cells) {
            let frequency = frequency.filter(|_| note["coupon"].is_null());
            let frequency = frequency.ok_or_else(|| {
                cells.refuse(
                    row,
                    column,
                    "is a coupon a year, which needs a `frequency` and no other coupon",
                )
            })?;
            note["coupon"] = self
                .share("annual_coupon", HIGHEST_SHARE, row, cells)?
                .map(|coupon| rounded(coupon / frequency))
                .into();
        }
        let is_listed = !note["observations"].is_null();
        match (self.time("observation", row, cells)?, frequency) {
            _ if is_listed => self.own_column(row).map_or(Ok(()), |column| Err(cells.refuse(row, column, "cannot be given beside `observations`")))?,
            (Some(time), _) => {
                if let Some(column) = OWN_TERMS[3..6].iter().find_map(|term| self.column(term, row, cells)) {
                    return Err(refuse_unused(row, column, "is for a note with no row for each observation", cells));
                }
                note["observations"] = json!([self.observation(time, row, cells)?]);
            }
            (None, Some(frequency)) => note["observations"] = self.schedule(frequency, row, cells)?.into(),
            (None, None) => return Err(cells.refuse(row, 0, "starts a note, which needs an `observation` in each row, or a `frequency` and a `maturity`")),
        }
        self.require_struck(&note, row, cells)?;
        let is_term = |&(column, _): &(usize, &str)| {
            !cells.is_taken(column)
                && TERM_WORDS.iter().any(|word| cells.title(column).has_word(word))
        };
        if let Some((column, _)) = row.filled().find(is_term) {
            return Err(refuse_unused(
                row,
                column,
                "seems to be a term of the note, and none that can be priced",
                cells,
            ));
        }
        self.open = Some((row, note));
        Ok(())
    }

    /// Initial levels default to today's spots, which is wrong for a note that starts on another day.
    fn require_struck(&self, note: &Value, row: Row, cells: &Cells) -> Checked<()> {
        let Some(start) =
            self.time("start", row, cells)?.filter(|_| note["initial_levels"].is_null())
        else {
            return Ok(());
        };
        match cells.source.years([&start].into_iter())?[..] {
            [Some(years)] if !(0.0..=SETTLEMENT).contains(&years) => Err(cells.refuse(
                row,
                self.column("start", row, cells).unwrap_or(0),
                "is not today, so the note needs its `initial_levels`",
            )),
            _ => Ok(()),
        }
    }

    /// Puts a stand-in for the trade that a faulty row belongs to, and gives its first line. Further observations of it
    /// are then dropped, and start no note of their own.
    pub fn replace(&mut self, row: Row<'a>, stand_in: impl Fn(Row) -> Value) -> u32 {
        let first = self.open.take().map_or(row, |(first, _)| first);
        self.open = Some((first, stand_in(first)));
        first.line
    }

    /// The open note and its first line. A coupon that is the note's own is not repeated, so that `solve` can move it.
    pub fn close(&mut self) -> Option<(u32, Value)> {
        let (row, mut note) = self.open.take()?;
        let coupon = note["coupon"].clone();
        for own in note
            .get_mut("observations")
            .and_then(Value::as_array_mut)
            .into_iter()
            .flatten()
            .filter_map(Value::as_object_mut)
        {
            own.retain(|name, value| name != "coupon" || *value != coupon);
        }
        Some((row.line, note))
    }

    /// Even observations up to the maturity. The call level falls by the step-down at each one after the first call.
    fn schedule(&self, frequency: f64, row: Row, cells: &Cells) -> Checked<Vec<Value>> {
        if let Some(column) = self.column("payment", row, cells) {
            return Err(refuse_unused(
                row,
                column,
                "is one payment, and a note with a `frequency` pays at each observation",
                cells,
            ));
        }
        let (maturity, start) =
            (self.time("maturity", row, cells)?, self.time("start", row, cells)?);
        let column = self.column("maturity", row, cells).unwrap_or(0);
        let maturity = maturity.ok_or_else(|| {
            cells.refuse(row, 0, "starts a note with a `frequency`, which needs a `maturity`")
        })?;
        let times = times(&maturity, start.as_ref(), frequency, cells)?;
        let times = times.ok_or_else(|| {
            cells.refuse(
                row,
                column,
                "is not from 1 to 3,000 whole periods of the `frequency` after the start",
            )
        })?;
        let first_call = match (
            self.column("first_call", row, cells),
            self.column("non_call_periods", row, cells),
        ) {
            (None, None) => 0,
            (None, Some(column)) if sheet::is_number(row.cell(column)) => {
                cells.number(row, column)? as usize
            }
            (Some(column), None) if row.cell(column).parse::<u8>().is_ok() => {
                (cells.number(row, column)? as usize).saturating_sub(1)
            }
            (Some(column), None) | (None, Some(column)) => {
                let first = cells.time(row, column, None)?;
                let years = cells.source.years([&first].into_iter().chain(&times))?;
                // A tenor and the date that it stands for may be some days apart.
                years[1..].partition_point(|own| {
                    own.zip(years[0]).is_some_and(|(own, first)| own < first - 0.02)
                })
            }
            (Some(column), Some(_)) => {
                return Err(cells.refuse(
                    row,
                    column,
                    "cannot be given beside the periods with no call",
                ));
            }
        };
        let step = self.share("step_down", 0.2, row, cells)?.unwrap_or(0.0).abs();
        let first = self.observation(Value::Null, row, cells)?;
        let observation = |(place, time): (usize, Value)| {
            let level = first["call_level"].as_f64().filter(|_| place >= first_call);
            let mut own = first.clone();
            own["time"] = time;
            own["call_level"] =
                level.map(|level| rounded(level - step * (place - first_call) as f64)).into();
            own
        };
        Ok(times.into_iter().enumerate().map(observation).collect())
    }
}

/// The ends of the periods. They are dates in whole months if the maturity or the start is a date.
fn times(
    maturity: &Value,
    start: Option<&Value>,
    frequency: f64,
    cells: &Cells,
) -> Checked<Option<Vec<Value>>> {
    let day = |time: &Value| time.as_str()?.parse::<Date>().ok();
    let today = json!(0);
    let [Some(from), Some(to)] =
        cells.source.years([start.unwrap_or(&today), maturity].into_iter())?[..]
    else {
        return Ok(None);
    };
    let is_dated = day(maturity).is_some();
    let periods = frequency * if is_dated { to - from } else { to };
    // Without a start, a dated note may be in the middle of a period.
    let count = if is_dated && start.is_none() { (periods - 0.02).ceil() } else { periods.round() };
    let is_whole = (count - periods).abs() < 0.1 || (is_dated && start.is_none());
    if !is_whole || !(1.0..=MOST_OBSERVATIONS).contains(&count) {
        return Ok(None);
    }
    let months = 12.0 / frequency;
    let time = |period: i64| match (day(maturity), start.and_then(day)) {
        (None, None) => Some(rounded(from + period as f64 / frequency).into()),
        _ if months.fract() != 0.0 => None,
        (Some(end), _) => Some(
            end.checked_sub(Span::new().try_months(months as i64 * (count as i64 - period)).ok()?)
                .ok()?
                .to_string()
                .into(),
        ),
        (None, Some(start)) => Some(
            start
                .checked_add(Span::new().try_months(months as i64 * period).ok()?)
                .ok()?
                .to_string()
                .into(),
        ),
    };
    Ok((1..=count as i64).map(time).collect())
}
