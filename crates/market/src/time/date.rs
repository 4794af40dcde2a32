//! Dates, and calendar periods such as three months.

use std::fmt;
use std::ops::{Add, Sub};

use jiff::{SignedDuration, civil};
use serde::{Serialize, Serializer};

const EPOCH: civil::Date = civil::date(1970, 1, 1);

/// A day, counted from 1 January 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(i32);

/// A length of time on the calendar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tenor {
    Days(i32),
    Months(i32),
}

impl Date {
    /// A day beyond the month's end is its last day.
    pub fn new(year: i16, month: i8, day: i8) -> Self {
        let first = civil::date(year, month, 1);
        Self::of(first) + i32::from(day.min(first.days_in_month()) - 1)
    }

    fn of(date: civil::Date) -> Self {
        Self((date.duration_since(EPOCH).as_secs() / 86_400) as i32)
    }

    /// Parses a calendar date only. A time of day is rejected, since it would be dropped silently.
    pub fn parse(text: &str) -> Option<Self> {
        text.parse().ok().filter(|_| text.len() == "yyyy-mm-dd".len()).map(Self::of)
    }

    pub fn civil(self) -> civil::Date {
        EPOCH.saturating_add(SignedDuration::from_hours(24 * i64::from(self.0)))
    }

    /// From 0 on Monday to 6 on Sunday.
    pub fn weekday(self) -> i32 {
        (self.0 + 3).rem_euclid(7)
    }

    pub fn is_weekend(self) -> bool {
        self.weekday() >= 5
    }

    pub fn month_end(self) -> Self {
        Self::of(self.civil().last_of_month())
    }

    /// The same day of another month, or that month's last day. Dates end with the year 9999.
    pub fn plus_months(self, months: i32) -> Self {
        let date = self.civil();
        let count =
            (12 * i32::from(date.year()) + i32::from(date.month()) - 1).saturating_add(months);
        let count = count.clamp(0, 12 * 9999 + 11);
        Self::new((count / 12) as i16, (count % 12 + 1) as i8, date.day())
    }

    /// The years from `today` to this date, by ACT/365F.
    pub fn years_from(self, today: Self) -> f64 {
        f64::from(self - today) / 365.0
    }
}

impl Add<i32> for Date {
    type Output = Self;

    fn add(self, days: i32) -> Self {
        Self(self.0 + days)
    }
}

/// The number of days between two dates.
impl Sub for Date {
    type Output = i32;

    fn sub(self, earlier: Self) -> i32 {
        self.0 - earlier.0
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.civil().fmt(f)
    }
}

impl Serialize for Date {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Tenor {
    /// No tenor may be longer than this many years.
    pub const LONGEST: f64 = 100.0;

    /// Reads a whole number of days, weeks or months, such as `2W` or `1.5Y`.
    pub fn parse(text: &str) -> Option<Self> {
        let (count, unit) = count_and_unit(text)?;
        match unit {
            'D' => whole(count, 366.0).map(Self::Days),
            'W' => whole(7.0 * count, 366.0).map(Self::Days),
            'M' => whole(count, 12.0).map(Self::Months),
            _ => Self::of_years(count),
        }
    }

    pub fn of_years(years: f64) -> Option<Self> {
        whole(12.0 * years, 12.0).map(Self::Months)
    }

    pub fn after(self, date: Date) -> Date {
        match self {
            Self::Days(days) => date + days,
            Self::Months(months) => date.plus_months(months),
        }
    }
}

fn whole(count: f64, a_year: f64) -> Option<i32> {
    let is_whole = (count - count.round()).abs() < 1e-6;
    (is_whole && (0.0..=Tenor::LONGEST * a_year).contains(&count)).then_some(count.round() as i32)
}

/// The number and the capital letter of a text such as `6M`.
pub(super) fn count_and_unit(text: &str) -> Option<(f64, char)> {
    let unit = text.chars().next_back()?.to_ascii_uppercase();
    let count = text.get(..text.len() - 1).filter(|_| "DWMY".contains(unit))?;
    let is_plain = count.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    Some((count.parse().ok().filter(|_| is_plain)?, unit))
}
