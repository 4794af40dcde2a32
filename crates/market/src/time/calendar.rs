//! Business days, and the rules that move a date onto one.

use std::sync::{Arc, LazyLock};

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Date, Tenor, holidays};

/// Holidays are known for these years. In others, only weekends close.
pub const YEARS: [i16; 2] = [2003, 2300];

/// For each day from the first of `YEARS` on, a bit for each calendar that has a holiday then.
static HOLIDAYS: LazyLock<(Date, Vec<u8>)> = LazyLock::new(|| {
    let [first, end] = [YEARS[0], YEARS[1] + 1].map(|year| Date::new(year, 1, 1));
    let mut table = vec![0; (end - first) as usize];
    for year in YEARS[0]..=YEARS[1] {
        for (name, days) in [
            (CalendarName::Target, holidays::target(year)),
            (CalendarName::Us, holidays::united_states(year)),
            (CalendarName::Uk, holidays::united_kingdom(year)),
            (CalendarName::Jp, holidays::japan(year)),
            (CalendarName::Ch, holidays::switzerland(year)),
        ] {
            days.into_iter().for_each(|day| table[(day - first) as usize] |= name.bit());
        }
    }
    (first, table)
});

/// `US` is SOFR's calendar. `weekends` has no holidays, and under `none` every day is a business day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum CalendarName {
    Target,
    Us,
    Uk,
    Jp,
    Ch,
    #[serde(rename = "weekends")]
    Weekends,
    #[serde(rename = "none")]
    None,
}

/// How a date that is no business day moves. `modified_following` goes forward, unless that leaves the month.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Roll {
    #[default]
    ModifiedFollowing,
    Following,
    Preceding,
    Unadjusted,
}

/// A union of calendars, which is closed when any of them is.
#[derive(Clone, Debug, Default)]
pub struct Calendar {
    bits: u8,
    /// Further holidays, in order.
    holidays: Option<Arc<[Date]>>,
}

impl CalendarName {
    const fn bit(self) -> u8 {
        if matches!(self, Self::None) { 0 } else { 1 << self as u8 }
    }
}

impl Calendar {
    pub fn of(names: &[CalendarName]) -> Self {
        Self { bits: names.iter().fold(0, |bits, name| bits | name.bit()), holidays: None }
    }

    pub fn with_holidays(self, mut holidays: Vec<Date>) -> Self {
        holidays.sort_unstable();
        Self { holidays: Some(holidays.into()), ..self }
    }

    pub fn is_open(&self, date: Date) -> bool {
        let (first, table) = &*HOLIDAYS;
        let closed = table.get((date - *first) as usize).copied().unwrap_or(0);
        closed & self.bits == 0
            && !(self.bits != 0 && date.is_weekend())
            && self.holidays.as_ref().is_none_or(|days| days.binary_search(&date).is_err())
    }

    /// The nearest business day in the direction of `step`, the date itself included.
    fn open_day(&self, mut date: Date, step: i32) -> Date {
        while !self.is_open(date) {
            date = date + step;
        }
        date
    }

    pub fn roll(&self, date: Date, roll: Roll) -> Date {
        match roll {
            Roll::Unadjusted => date,
            Roll::Following => self.open_day(date, 1),
            Roll::Preceding => self.open_day(date, -1),
            Roll::ModifiedFollowing => match self.open_day(date, 1) {
                later if later == date || later <= date.month_end() => later,
                _ => self.open_day(date, -1),
            },
        }
    }

    /// Moves by a number of business days of either sign. With none, a holiday still rolls forward.
    pub fn advance(&self, date: Date, days: i32) -> Date {
        let step = days.signum();
        let moved = (0..days.abs()).fold(date, |date, _| self.open_day(date + step, step));
        self.open_day(moved, 1)
    }

    /// Whether the date is on or after its month's last business day.
    pub fn is_month_end(&self, date: Date) -> bool {
        date >= self.open_day(date.month_end(), -1)
    }

    /// The unrolled date a tenor later, and whether the end-of-month rule has put it on a month's end.
    pub fn add(&self, date: Date, tenor: Tenor, end_of_month: bool) -> (Date, bool) {
        let sticks = end_of_month && matches!(tenor, Tenor::Months(1..)) && self.is_month_end(date);
        let later = tenor.after(date);
        (if sticks { later.month_end() } else { later }, sticks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The count of QuantLib 1.44's holidays on weekdays from 2003 to 2099, and the sum of their days from 1970.
    #[test]
    fn the_holidays_are_those_of_quantlib() {
        let [first, end] = [2003, 2100].map(|year| Date::new(year, 1, 1));
        for (name, expected) in [
            (CalendarName::Target, (470, 14_012_482)),
            (CalendarName::Us, (1121, 33_602_318)),
            (CalendarName::Uk, (781, 23_184_728)),
            (CalendarName::Jp, (1590, 47_440_524)),
            (CalendarName::Ch, (802, 23_890_205)),
        ] {
            let calendar = Calendar::of(&[name]);
            let days = (0..end - first).map(|count| first + count);
            let closed = days.filter(|&day| !day.is_weekend() && !calendar.is_open(day));
            let numbers = Vec::from_iter(closed.map(|day| day - Date::new(1970, 1, 1)));
            assert_eq!((numbers.len(), numbers.iter().sum()), expected, "{name:?}");
        }
    }
}
