//! Times as years, tenors and dates.

use jiff::Span;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field, Shown, quoted};

const DAYS_A_YEAR: f64 = 365.0;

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

/// Today, as an ISO date. Needed only if a time is given as a date.
#[derive(Debug, Deserialize, ToSchema)]
#[schema(format = Date, example = "2026-12-21")]
pub struct ValuationDate(String);

/// Turns a request's times into years.
#[derive(Clone, Default)]
pub struct AsOf {
    today: Option<Checked<Date>>,
}

impl AsOf {
    /// Reads `valuation_date`, which is a field of the object `root`.
    pub fn new(valuation_date: Option<ValuationDate>, root: &Field) -> Self {
        let read = |ValuationDate(text)| {
            let refuse = || format!("must be a date such as \"2026-12-21\", not {}", quoted(&text));
            date(&text).ok_or_else(|| root.at("valuation_date").refuse(refuse()))
        };
        Self { today: valuation_date.map(read) }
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
                date(text).map(|date| years_between(today, date))
            }
            _ => None,
        };
        years.map_or_else(|| self.years(time, at), |years| at.within(years, [-FARTHEST, FARTHEST]))
    }

    /// The time in years that is `months` calendar months before `time`, or `None` if `time` is not a date.
    pub fn months_before(&self, time: &Time, months: u32) -> Option<f64> {
        let Time::Text(text) = time else { return None };
        let earlier = date(text)?.checked_sub(Span::new().try_months(months).ok()?).ok()?;
        Some(years_between(self.today?.ok()?, earlier))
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
        let mut latest = f64::NEG_INFINITY;
        at.each(times, |time, at| {
            let years = self.years(time, at)?;
            let before = std::mem::replace(&mut latest, years);
            at.require(years > before, "must be later than the time before it").map(|()| years)
        })
    }

    fn until(&self, text: &str, at: &Field) -> Checked<f64> {
        let Some(date) = date(text) else {
            return Err(at.refuse(format_args!(
                "must be a number of years, a tenor such as \"6M\" or a date such as \"2027-06-18\", not {}",
                quoted(text)
            )));
        };
        let today = self.today.unwrap_or_else(|| {
            Err(at.refuse("is a date, so the request needs a `valuation_date`"))
        })?;
        at.require(date >= today, format_args!("must not be before the valuation date, {today}"))?;
        Ok(years_between(today, date))
    }
}

fn resolved(years: f64) -> f64 {
    if years == 0.0 { 0.0 } else { years.max(NEAREST) }
}

fn years_between(from: Date, to: Date) -> f64 {
    from.duration_until(to).as_hours() as f64 / 24.0 / DAYS_A_YEAR
}

/// Parses a calendar date only. A time of day is rejected, since it would be dropped silently.
fn date(text: &str) -> Option<Date> {
    text.parse().ok().filter(|_| text.len() == "yyyy-mm-dd".len())
}

fn tenor(text: &str) -> Option<f64> {
    let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let plain = count.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let count: f64 = count.parse().ok().filter(|_| plain)?;
    match unit {
        "D" | "d" => Some(count / DAYS_A_YEAR),
        "W" | "w" => Some(7.0 * count / DAYS_A_YEAR),
        "M" | "m" => Some(count / 12.0),
        "Y" | "y" => Some(count),
        _ => None,
    }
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
