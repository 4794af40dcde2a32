//! The standard credit default swap, valued as the ISDA CDS Standard Model does (White 2013).

use super::Curve;
use super::credit::Credit;
use crate::math::sorted_distinct;
use crate::time::{Calendar, CalendarName, Date, DateOrTenor, Period, Roll};

/// The business days after which the upfront is paid.
const SETTLEMENT_DAYS: i32 = 3;

/// Premiums accrue by ACT/360, and times are ACT/365F.
const PREMIUM_A_YEAR: f64 = 365.0 / 360.0;

/// A swap that is traded today, on a notional of 1.
pub struct StandardSwap {
    today: Date,
    /// The last period ends on the unrolled maturity.
    periods: Vec<Period>,
}

fn weekdays() -> Calendar {
    Calendar::of(&[CalendarName::Weekends])
}

impl StandardSwap {
    /// Returns `None` unless the swap ends after tomorrow.
    pub fn new(today: Date, tenor: DateOrTenor) -> Option<Self> {
        let calendar = weekdays();
        let september = Date::new(today.civil().year() - 1, 9, 20);
        let twentieths =
            |months: i32| (0..).map(move |count| september.plus_months(count * months));
        let maturity = match tenor {
            DateOrTenor::Date(date) => date,
            DateOrTenor::Tenor(tenor) => {
                tenor.after(twentieths(6).take_while(|&roll| roll <= today).last()?.plus_months(3))
            }
        };
        let payment = |date| calendar.roll(date, Roll::Following);
        let mut turns: Vec<Date> =
            twentieths(3).map(payment).take_while(|&turn| turn < maturity).collect();
        turns.drain(..turns.iter().rposition(|&turn| turn <= today + 1)?);
        turns.push(maturity);
        let period = |&[start, end]: &[Date; 2]| Period { start, end, payment: payment(end) };
        (maturity > today + 1)
            .then(|| Self { today, periods: turns.array_windows().map(period).collect() })
    }

    fn time(&self, date: Date) -> f64 {
        date.years_from(self.today)
    }

    fn last(&self) -> Period {
        self.periods[self.periods.len() - 1]
    }

    /// The time up to which this swap fixes the hazard rate, which is the day after its last payment.
    pub fn node(&self) -> f64 {
        self.time(self.last().payment + 1)
    }

    /// Today's value of an upfront of 1.
    pub fn settlement(&self, curve: &Curve) -> f64 {
        curve.discount(self.time(weekdays().advance(self.today, SETTLEMENT_DAYS)))
    }

    /// The protection, and the premiums at a coupon of 1 less the accrued premium that the buyer gets back.
    pub fn legs(&self, credit: &Credit, curve: &Curve) -> [f64; 2] {
        let knots =
            sorted_distinct(curve.kinks().chain(credit.steps().iter().map(|&(time, _)| time)));
        let defaults =
            |span: [Date; 2]| defaults(span.map(|date| self.time(date)), &knots, credit, curve);
        let maturity = self.last().end;
        let rebate = f64::from(self.today + 1 - self.periods[0].start) / 360.0;
        let mut annuity = -rebate * self.settlement(curve);
        for &Period { start, end, payment } in &self.periods {
            let days = end - start + i32::from(end == maturity);
            let eve = payment + -1;
            annuity += f64::from(days) / 360.0
                * credit.survival(self.time(eve))
                * curve.discount(self.time(payment));
            let [chance, time] = defaults([(start + -1).max(self.today), eve]);
            let accrual_start = self.time(start + -1) - 0.5 / 365.0;
            annuity += PREMIUM_A_YEAR * (time - accrual_start * chance);
        }
        [(1.0 - credit.recovery) * defaults([self.today, maturity])[0], annuity]
    }
}

/// Today's values of 1, and of the time of default, each paid at a default within a span. Between the knots, the
/// interest rate and the hazard rate are constant.
fn defaults([from, to]: [f64; 2], knots: &[f64], credit: &Credit, curve: &Curve) -> [f64; 2] {
    let inner = knots[knots.partition_point(|&knot| knot <= from)..].iter().copied();
    let mut totals = [0.0; 2];
    let mut start = from;
    for end in inner.take_while(|&knot| knot < to).chain([to]) {
        let hazard = credit.integral(start, end);
        let decay = hazard + curve.integral(end) - curve.integral(start);
        // The means of exp(−decay × u) and of u exp(−decay × u), for u from 0 to 1.
        let [flat, rising] = if decay.abs() < 1e-3 {
            let series = |first: f64| {
                (0..5).rev().fold(0.0, |sum, n| {
                    1.0 / (first + f64::from(n)) - sum * decay / f64::from(n + 1)
                })
            };
            [series(1.0), series(2.0)]
        } else {
            let flat = -(-decay).exp_m1() / decay;
            [flat, (flat - (-decay).exp()) / decay]
        };
        let weight = hazard * credit.survival(start) * curve.discount(start);
        totals[0] += weight * flat;
        totals[1] += weight * (start * flat + (end - start) * rising);
        start = end;
    }
    totals
}
