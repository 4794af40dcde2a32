//! The share of a year between two dates.

use serde::Deserialize;
use utoipa::ToSchema;

use super::Date;

/// How days are counted. `30/360` is the bond basis, and `ACT/ACT` is ISDA's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
pub enum DayCount {
    #[serde(rename = "ACT/360")]
    Actual360,
    #[serde(rename = "ACT/365F")]
    Actual365,
    #[serde(rename = "30/360")]
    Thirty360,
    #[serde(rename = "30E/360")]
    ThirtyE360,
    #[serde(rename = "ACT/ACT")]
    ActualActual,
}

impl DayCount {
    /// The 2006 ISDA Definitions, section 4.16.
    pub fn accrual(self, start: Date, end: Date) -> f64 {
        match self {
            Self::Actual360 => f64::from(end - start) / 360.0,
            Self::Actual365 => f64::from(end - start) / 365.0,
            Self::Thirty360 | Self::ThirtyE360 => {
                let [start, end] = [start, end].map(Date::civil);
                let is_capped = self == Self::ThirtyE360 || start.day() >= 30;
                let last = if is_capped { end.day().min(30) } else { end.day() };
                let months = 12 * i32::from(end.year() - start.year())
                    + i32::from(end.month() - start.month());
                f64::from(30 * months + i32::from(last - start.day().min(30))) / 360.0
            }
            Self::ActualActual => {
                let [start, end] = [start, end].map(Date::civil);
                let [before, after] = [start, end]
                    .map(|date| f64::from(date.day_of_year() - 1) / f64::from(date.days_in_year()));
                f64::from(end.year() - start.year()) + after - before
            }
        }
    }
}
