//! Floating rates: their market conventions, and their past fixings.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field, Refused, quoted};
use crate::math::rising_order;
use crate::quotes::Curve;
use crate::time::{AsOf, Calendar, CalendarName, Conventions, Date, DayCount, Period, Roll};

const MAX_FIXINGS: usize = 50_000;

/// A floating rate, with the conventions of its cleared swaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "UPPERCASE")]
#[schema(as = RateIndex)]
pub enum Index {
    Sofr,
    Estr,
    Sonia,
    Tona,
    Saron,
    Euribor3m,
    Euribor6m,
}

impl Index {
    pub const ALL: [Self; 7] = [
        Self::Sofr,
        Self::Estr,
        Self::Sonia,
        Self::Tona,
        Self::Saron,
        Self::Euribor3m,
        Self::Euribor6m,
    ];

    /// The currency, the calendar, the spot lag, the floating leg's day count and the payment lag.
    fn terms(self) -> (&'static str, CalendarName, i32, DayCount, i32) {
        match self {
            Self::Sofr => ("USD", CalendarName::Us, 2, DayCount::Actual360, 2),
            Self::Estr => ("EUR", CalendarName::Target, 2, DayCount::Actual360, 1),
            Self::Sonia => ("GBP", CalendarName::Uk, 0, DayCount::Actual365, 0),
            Self::Tona => ("JPY", CalendarName::Jp, 2, DayCount::Actual365, 2),
            Self::Saron => ("CHF", CalendarName::Ch, 2, DayCount::Actual360, 2),
            Self::Euribor3m | Self::Euribor6m => {
                ("EUR", CalendarName::Target, 2, DayCount::Actual360, 0)
            }
        }
    }

    /// The index of a currency's quotes, which is its overnight one by default.
    pub fn check_for(given: Option<Self>, currency: &str, at: &Field) -> Checked<Self> {
        let name = quoted(currency);
        let overnight = || Self::ALL.into_iter().find(|index| index.currency() == currency);
        let index = given.or_else(overnight).ok_or_else(|| {
            at.refuse(format_args!(
                "is missing, and {name} has no index: quotes can be in USD, EUR, GBP, JPY or CHF"
            ))
        })?;
        let own = index.currency();
        at.require(own == currency, format_args!("is {index}, an index of {own} and not of {name}"))
            .map(|()| index)
    }

    pub fn refuse_without_currency(self, at: &Field) -> Refused {
        at.refuse(format_args!(
            "is {self}, so the market's `currencies` need one named {}",
            self.currency()
        ))
    }

    pub fn currency(self) -> &'static str {
        self.terms().0
    }

    pub fn calendar(self) -> Calendar {
        Calendar::of(&[self.terms().1])
    }

    pub fn day_count(self) -> DayCount {
        self.terms().3
    }

    /// The length of a term rate's deposit, or `None` for an overnight rate.
    pub fn months(self) -> Option<i32> {
        match self {
            Self::Euribor3m => Some(3),
            Self::Euribor6m => Some(6),
            _ => None,
        }
    }

    /// The day on which a swap that is traded on `date` starts.
    pub fn spot(self, date: Date) -> Date {
        let calendar = self.calendar();
        calendar.advance(calendar.roll(date, Roll::Following), self.terms().2)
    }

    /// The day on which a term rate fixes for a period.
    pub fn fixing_date(self, start: Date) -> Date {
        self.calendar().advance(start, -self.terms().2)
    }

    pub fn floating_leg(self) -> Conventions {
        Conventions {
            months: self.months().unwrap_or(12),
            day_count: self.day_count(),
            calendar: self.calendar(),
            roll: Roll::default(),
            end_of_month: None,
            payment_lag: self.terms().4,
        }
    }

    pub fn fixed_leg(self) -> Conventions {
        let day_count =
            if self.months().is_some() { DayCount::Thirty360 } else { self.day_count() };
        Conventions { months: 12, day_count, ..self.floating_leg() }
    }
}

impl fmt::Display for Index {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// The rate that an index had on a day.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Fixing {
    /// The day that the rate is for, which for an overnight rate is the day before it is published.
    #[schema(format = Date)]
    date: String,
    /// The rate, as a decimal per year.
    value: f64,
}

/// An index's fixings up to today, in order.
#[derive(Clone, Debug, Default)]
pub struct Fixings(Vec<KnownRate>);

#[derive(Clone, Copy, Debug)]
struct KnownRate {
    date: Date,
    rate: f64,
    /// The next business day.
    next: Date,
}

/// What 1 grows to over a period: `known` up to the day `from`, and by the projection curve after it.
#[derive(Clone, Copy, Debug)]
pub struct Growth {
    pub known: f64,
    pub from: Date,
}

impl Fixings {
    /// Rates after today, and those of holidays, are never needed, and are dropped.
    pub fn check(fixings: &[Fixing], index: Index, today: &AsOf, at: &Field) -> Checked<Self> {
        at.at_most(fixings.len(), MAX_FIXINGS, "fixings")?;
        let calendar = index.calendar();
        let all = at.each(fixings, |Fixing { date, value }, at| {
            let rate = at.at("value").rate(*value, Curve::RATES);
            let date = AsOf::iso_date(date, &at.at("date"))?;
            Ok(KnownRate { date, rate: rate?, next: calendar.advance(date, 1) })
        })?;
        let mut kept: Vec<KnownRate> = Vec::new();
        for place in rising_order(&all, |own| f64::from(own.date - all[0].date)) {
            let own = all[place];
            match kept.last().filter(|last| last.date == own.date) {
                Some(last) => at.at(place).at("value").require(
                    last.rate == own.rate,
                    format_args!("differs from the other fixing of {}", own.date),
                )?,
                None if own.date <= today.date(at)? && calendar.is_open(own.date) => kept.push(own),
                None => {}
            }
        }
        Ok(Self(kept))
    }

    /// Fails with the first day before today whose fixing is needed and missing.
    pub fn growth(&self, index: Index, period: Period, today: Date) -> Result<Growth, Date> {
        let accrual = |start, end| index.day_count().accrual(start, end);
        let first = match index.months() {
            Some(_) => index.fixing_date(period.start),
            None => index.calendar().roll(period.start, Roll::Preceding),
        };
        let mut growth = Growth { known: 1.0, from: period.start };
        if first > today {
            return Ok(growth);
        }
        let mut needed = first;
        let mut rates = self.0[self.0.partition_point(|own| own.date < first)..].iter();
        while growth.from < period.end && needed <= today {
            let Some(own) = rates.next().filter(|own| own.date == needed) else {
                return if needed == today { Ok(growth) } else { Err(needed) };
            };
            let until =
                if index.months().is_some() { period.end } else { own.next.min(period.end) };
            growth.known *= 1.0 + own.rate * accrual(growth.from, until);
            growth.from = until;
            needed = own.next;
        }
        Ok(growth)
    }
}
