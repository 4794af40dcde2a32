//! The dates of a leg's periods, from its conventions.

use super::{Calendar, Date, DayCount, Roll, Tenor};

/// A date, or a tenor from another one.
#[derive(Clone, Copy, Debug)]
pub enum DateOrTenor {
    Date(Date),
    Tenor(Tenor),
}

#[derive(Clone, Debug)]
pub struct Conventions {
    /// The length of a regular period.
    pub months: i32,
    pub day_count: DayCount,
    pub calendar: Calendar,
    pub roll: Roll,
    /// If `None`, the rule holds for tenors and not for dates.
    pub end_of_month: Option<bool>,
    /// The business days from a period's end to its payment.
    pub payment_lag: i32,
}

#[derive(Clone, Copy, Debug)]
pub struct Period {
    pub start: Date,
    pub end: Date,
    pub payment: Date,
}

impl Conventions {
    /// A start's date. A tenor counts from spot, and is rolled.
    pub fn start(&self, start: DateOrTenor, spot: Date) -> Date {
        match start {
            DateOrTenor::Date(date) => date,
            DateOrTenor::Tenor(tenor) => {
                let (date, _) = self.calendar.add(spot, tenor, self.end_of_month.unwrap_or(true));
                self.calendar.roll(date, self.roll)
            }
        }
    }

    /// The unrolled maturity, and whether the dates before it are month ends.
    pub fn maturity(&self, start: Date, maturity: DateOrTenor) -> (Date, bool) {
        match maturity {
            DateOrTenor::Date(date) => {
                (date, self.end_of_month == Some(true) && self.calendar.is_month_end(date))
            }
            DateOrTenor::Tenor(tenor) => {
                self.calendar.add(start, tenor, self.end_of_month.unwrap_or(true))
            }
        }
    }

    /// The periods in order. Their dates run back from the maturity, so a stub is short and comes first.
    pub fn periods(&self, start: Date, maturity: DateOrTenor) -> Vec<Period> {
        let (maturity, at_month_ends) = self.maturity(start, maturity);
        let back = |count: i32| {
            let date = maturity.plus_months(-count * self.months);
            if at_month_ends { date.month_end() } else { date }
        };
        let later = [maturity].into_iter().chain((1..).map(back)).take_while(|&date| date > start);
        let mut dates: Vec<Date> =
            later.chain([start]).map(|date| self.calendar.roll(date, self.roll)).collect();
        dates.dedup();
        let period = |&[end, start]: &[Date; 2]| Period {
            start,
            end,
            payment: self.calendar.advance(end, self.payment_lag),
        };
        dates.array_windows().rev().map(period).collect()
    }
}
