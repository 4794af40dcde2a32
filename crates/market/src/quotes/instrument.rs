//! The deposits, FRAs and standard swaps whose par rates are quoted.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::index::Index;
use super::leg::{Curves, Flow, Leg};
use crate::base::{Checked, Field};
use crate::time::{AsOf, Conventions, Date, DateOrTenor, Period, Tenor, Time};

/// The par rate of a deposit, a FRA or a standard swap.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CurveQuote {
    /// The length as a calendar period such as `3M` or `10Y`, the date of its end, or `ON` for overnight. For EURIBOR,
    /// a length up to the index's own is a deposit or a FRA.
    pub tenor: Time,
    /// The par rate, as a decimal per year.
    pub rate: f64,
    /// A forward start, as a date or a tenor from spot. The 3x9 FRA has the start `3M` and the tenor `6M`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<Time>,
}

/// Receives the index and pays a fixed rate, on a notional of 1.
#[derive(Clone, Debug)]
pub struct Instrument {
    pub floating: Vec<Flow>,
    /// The fixed leg at a rate of 1.
    pub annuity: Vec<Flow>,
}

impl CurveQuote {
    /// The name of the quote's bucket of risk, such as `10Y` or `3M+6M`.
    pub fn label(&self) -> Time {
        match &self.start {
            Some(start) => Time::Text(format!("{start}+{}", self.tenor)),
            None => self.tenor.clone(),
        }
    }

    pub fn check(&self, index: Index, today: Date, at: &Field) -> Checked<Instrument> {
        if matches!(&self.tenor, Time::Text(text) if text.eq_ignore_ascii_case("ON")) {
            at.at("start").require(self.start.is_none(), "cannot be given with the tenor `ON`")?;
            return Ok(Instrument::deposit(
                index,
                [today, index.calendar().advance(today, 1)],
                today,
            ));
        }
        let conventions = index.floating_leg();
        let spot = index.spot(today);
        let start =
            self.start.as_ref().map(|start| AsOf::date_or_tenor(start, today, &at.at("start")));
        let tenor = AsOf::date_or_tenor(&self.tenor, today, &at.at("tenor"))?;
        let start = start.transpose()?.map_or(spot, |start| conventions.start(start, spot));
        let periods = conventions.periods(start, tenor);
        let (Some(first), Some(last)) = (periods.first(), periods.last()) else {
            return Err(at.at("tenor").refuse(format_args!("must end after the start, {start}")));
        };
        at.at("start")
            .require(first.start >= today, "must not be in the past: quotes use no fixings")?;
        let own_end = |months| conventions.start(DateOrTenor::Tenor(Tenor::Months(months)), start);
        Ok(match index.months() {
            Some(months) if last.end <= own_end(months) => {
                Instrument::deposit(index, [first.start, last.end], today)
            }
            _ => Instrument::swap(index, start, tenor, today),
        })
    }
}

impl Instrument {
    fn of_legs(fixed: &Leg, floating: &Leg, today: Date) -> Self {
        Self {
            floating: floating.flows(today).collect(),
            annuity: fixed.annuity_flows(today).collect(),
        }
    }

    fn deposit(index: Index, [start, end]: [Date; 2], today: Date) -> Self {
        let leg = Leg::fixed(0.0, index.day_count(), [(Period { start, end, payment: end }, 1.0)]);
        Self::of_legs(&leg, &leg.clone().floating(index, 1.0), today)
    }

    pub fn swap(index: Index, start: Date, maturity: DateOrTenor, today: Date) -> Self {
        let leg = |conventions: Conventions| {
            let periods = conventions.periods(start, maturity).into_iter();
            Leg::fixed(0.0, conventions.day_count, periods.map(|period| (period, 1.0)))
        };
        Self::of_legs(
            &leg(index.fixed_leg()),
            &leg(index.floating_leg()).floating(index, 1.0),
            today,
        )
    }

    /// The time of the last payment.
    pub fn end(&self) -> f64 {
        self.floating.last().map_or(0.0, |flow| flow.payment)
    }

    /// The flows of the swap that pays this fixed rate.
    pub fn flows(&self, rate: f64) -> impl Iterator<Item = Flow> {
        let fixed =
            self.annuity.iter().map(move |flow| Flow { amount: -rate * flow.amount, ..*flow });
        fixed.chain(self.floating.iter().copied())
    }

    pub fn annuity(&self, curves: Curves) -> f64 {
        self.annuity.iter().map(|flow| flow.value(curves)).sum()
    }

    pub fn par_rate(&self, curves: Curves) -> f64 {
        self.floating.iter().map(|flow| flow.value(curves)).sum::<f64>() / self.annuity(curves)
    }
}
