//! Times as years, tenors and dates.

use std::fmt;
use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::date::count_and_unit;
use super::{Date, DateOrTenor, Tenor, calendar};
use crate::base::{Checked, Field, Pointer, Shown, quoted};

const DAYS_A_YEAR: f64 = 365.0;

/// The valuation dates for which calendars may be used. A running coupon looks back a year.
const CALENDAR_YEARS: [i16; 2] = [calendar::YEARS[0] + 1, 2099];

/// No time may be further away, in years.
const FARTHEST: f64 = 200.0;

/// A shorter nonzero time is rounded up to this, so that ratios of times stay finite.
const NEAREST: f64 = 1e-60;

/// A time from today.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
pub enum Time {
    /// A number of years.
    Years(f64),
    /// A tenor (`7D`, `2W`, `6M`, `1Y`: days/365, months/12), or an ISO date (ACT/365F) if the
    /// request has a `valuation_date`.
    Text(String),
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Years(years) => Shown(*years).fmt(f),
            Self::Text(text) => f.write_str(text),
        }
    }
}

/// Today, as an ISO date. It is needed for any other date, for swaps on real dates, and for curves from quotes.
#[derive(Debug, Deserialize, ToSchema)]
#[schema(format = Date, example = "2026-12-21")]
pub struct ValuationDate(String);

/// Turns a request's times into years.
#[derive(Clone, Default)]
pub struct AsOf {
    today: Option<Checked<Date>>,
}

fn rising(
    times: &[Time],
    years: impl Fn(&Time, &Field) -> Checked<f64>,
    at: &Field,
) -> Checked<Vec<f64>> {
    let mut latest = f64::NEG_INFINITY;
    at.each(times, |time, at| {
        let years = years(time, at)?;
        let before = std::mem::replace(&mut latest, years);
        at.require(years > before, "must be later than the time before it").map(|()| years)
    })
}

impl AsOf {
    /// Reads `valuation_date`, which is a field of the object `root`.
    pub fn new(valuation_date: Option<ValuationDate>, root: &Field) -> Self {
        let read = |ValuationDate(text)| Self::iso_date(&text, &root.at("valuation_date"));
        Self { today: valuation_date.map(read) }
    }

    pub fn iso_date(text: &str, at: &Field) -> Checked<Date> {
        let refuse = || format!("must be a date such as \"2026-12-21\", not {}", quoted(text));
        Date::parse(text).ok_or_else(|| at.refuse(refuse()))
    }

    pub fn has_date(&self) -> bool {
        self.today.is_some()
    }

    /// Today's date. A request without one has nothing that is dated, so any day serves.
    pub fn or_epoch(&self) -> Date {
        self.today.and_then(Result::ok).unwrap_or(Date::new(1970, 1, 1))
    }

    /// Today's date, for the input `at` that follows a calendar.
    pub fn date(&self, at: &Field) -> Checked<Date> {
        let root = Pointer::default();
        let root = at.of_input(&root);
        let field = root.at("valuation_date");
        let today = self.today.unwrap_or_else(|| {
            Err(field
                .refuse("is missing: swaps, fixings and quotes follow a calendar, so they need it"))
        })?;
        let [first, last] = CALENDAR_YEARS;
        field.require(
            (first..=last).contains(&today.civil().year()),
            format_args!("must be in the years {first} to {last}, whose holidays are known"),
        )?;
        Ok(today)
    }

    /// A date within a century of today, or a calendar period. A number counts years.
    pub fn date_or_tenor(time: &Time, today: Date, at: &Field) -> Checked<DateOrTenor> {
        let longest = Tenor::LONGEST;
        let tenor = match time {
            Time::Years(years) => Tenor::of_years(*years),
            Time::Text(text) => match Date::parse(text) {
                Some(date) => {
                    let is_near = date.years_from(today).abs() <= longest + 1.0;
                    at.require(is_near, format_args!("must be within {longest} years of today"))?;
                    return Ok(DateOrTenor::Date(date));
                }
                None => Tenor::parse(text),
            },
        };
        tenor.map(DateOrTenor::Tenor).ok_or_else(|| {
            at.refuse(format_args!(
                "must be a date, or a whole number of days, weeks or months up to {longest} years such as \"18M\", not {}",
                quoted(&time.to_string())
            ))
        })
    }

    /// Whether a time is before today.
    pub fn is_past(&self, time: &Time) -> bool {
        match (time, self.today) {
            (Time::Years(years), _) => *years < 0.0,
            (Time::Text(text), Some(Ok(today))) => {
                Date::parse(text).is_some_and(|date| date < today)
            }
            _ => false,
        }
    }

    /// A piecewise constant function: `times`, and the named values up to each, which are fields of the object `at`.
    pub fn steps(
        &self,
        times: &[Time],
        (name, values): (&str, &[f64]),
        range: [f64; 2],
        at: &Field,
    ) -> Checked<Vec<(f64, f64)>> {
        let (expected, given) = (times.len(), values.len());
        let times = self.rising(times, &at.at("times"));
        let field = at.at(name);
        let values = field.each(values, |&value, at| at.within(value, range));
        field.require(
            given == expected,
            format_args!("must have one value for each of the {expected} times, not {given}"),
        )?;
        at.at("times").require(expected > 0, "needs at least one time")?;
        Ok(zip(times?, values?).collect())
    }

    pub fn years(&self, time: &Time, at: &Field) -> Checked<f64> {
        let years = match time {
            Time::Years(years) => *years,
            Time::Text(text) => tenor(text).map_or_else(|| self.until(text, at), Ok)?,
        };
        let shown = Shown(years);
        at.require(years >= 0.0, format_args!("must not be in the past, but is {shown} years"))?;
        at.require(
            years <= FARTHEST,
            format_args!("must be at most {FARTHEST} years, not {shown}"),
        )?;
        Ok(resolved(years))
    }

    /// Converts a time to years. A time in the past is allowed, and is negative.
    pub fn signed_years(&self, time: &Time, at: &Field) -> Checked<f64> {
        let years = match (time, self.today) {
            (Time::Years(years), _) => Some(*years),
            (Time::Text(text), Some(Ok(today))) => {
                Date::parse(text).map(|date| date.years_from(today))
            }
            _ => None,
        };
        years.map_or_else(
            || self.years(time, at),
            |years| {
                at.within(years, [-FARTHEST, FARTHEST])
                    .map(|years| years.signum() * resolved(years.abs()) + 0.0)
            },
        )
    }

    /// The time in years that is `months` calendar months before `time`, or `None` if `time` is not a date.
    pub fn months_before(&self, time: &Time, months: u32) -> Option<f64> {
        let Time::Text(text) = time else { return None };
        Some(
            Date::parse(text)?
                .plus_months(-i32::try_from(months).ok()?)
                .years_from(self.today?.ok()?),
        )
    }

    /// A length of time, which cannot be a date.
    pub fn length(time: &Time, at: &Field) -> Checked<f64> {
        let years = match time {
            Time::Years(years) => *years,
            Time::Text(text) => tenor(text).ok_or_else(|| {
                at.refuse(format_args!(
                    "must be a number of years or a tenor such as \"6M\", not {}",
                    quoted(text)
                ))
            })?,
        };
        at.within(years, [0.0, FARTHEST]).map(resolved)
    }

    pub fn rising(&self, times: &[Time], at: &Field) -> Checked<Vec<f64>> {
        rising(times, |time, at| self.years(time, at), at)
    }

    /// Like [`Self::rising`], but some may be in the past.
    pub fn signed_rising(&self, times: &[Time], at: &Field) -> Checked<Vec<f64>> {
        rising(times, |time, at| self.signed_years(time, at), at)
    }

    fn until(&self, text: &str, at: &Field) -> Checked<f64> {
        let Some(date) = Date::parse(text) else {
            return Err(at.refuse(format_args!(
                "must be a number of years, a tenor such as \"6M\" or a date such as \"2027-06-18\", not {}",
                quoted(text)
            )));
        };
        let today = self.today.unwrap_or_else(|| {
            Err(at.refuse("is a date, so the request needs a `valuation_date`"))
        })?;
        at.require(date >= today, format_args!("must not be before the valuation date, {today}"))?;
        Ok(date.years_from(today))
    }
}

fn resolved(years: f64) -> f64 {
    if years == 0.0 { 0.0 } else { years.max(NEAREST) }
}

fn tenor(text: &str) -> Option<f64> {
    let (count, unit) = count_and_unit(text)?;
    Some(match unit {
        'D' => count / DAYS_A_YEAR,
        'W' => 7.0 * count / DAYS_A_YEAR,
        'M' => count / 12.0,
        _ => count,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Context, Faults};

    fn years(text: &str) -> Option<f64> {
        let today = Some(ValuationDate("2027-12-31".into()));
        Faults::gather(&Context::default(), |root| {
            AsOf::new(today, root).years(&Time::Text(text.into()), root)
        })
        .ok()
    }

    #[test]
    fn tenors_and_dates_count_actual_days_over_365() {
        assert_eq!(years("2W"), Some(14.0 / 365.0));
        assert_eq!(years("18m"), years("1.5Y"));
        assert_eq!(years("2028-12-31"), years("366D"));
        assert_eq!(years("2027-12-31"), Some(0.0));
    }

    #[test]
    fn other_text_is_refused() {
        for text in [
            "",
            "Y",
            "1",
            "-1Y",
            "infY",
            "1é",
            "1Y6M",
            "2028-02-30",
            "2027-12-30",
            "2028-01-05T10:00",
        ] {
            assert_eq!(years(text), None, "{text}");
        }
    }
}
