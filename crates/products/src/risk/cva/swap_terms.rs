//! The terms of a swap in a netting set.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::engines::swap::{Side, Swap};
use crate::quotes::Rates;
use crate::risk::exposure::{MAX_BOND_DEVIATION, SAME_TIME};
use crate::time::{AsOf, SHORTEST_STUB, Schedule, Time};

/// An interest rate swap, with one curve for both discounting and projection.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
pub enum SwapTerms {
    /// Fixed against floating, both paid at the end of each period. Periods are counted back from the maturity. If that
    /// is a date, they are calendar months and accrue ACT/365F. A payment due on an exposure date is not in its
    /// exposure.
    Swap {
        /// Whether we pay or receive the fixed rate.
        side: Side,
        /// The notional, in currency.
        notional: f64,
        /// The fixed rate, as a decimal with simple compounding over each period.
        fixed_rate: f64,
        /// When the first period starts; it may be in the past. Default: today, or with `current_fixing`, the
        /// start of the period that is running.
        start: Option<Time>,
        /// The time of the last payment.
        maturity: Time,
        /// The number of payments per year, from 0.01 to 52.
        frequency: f64,
        /// The floating rate of a period that began before today.
        current_fixing: Option<f64>,
    },
}

impl SwapTerms {
    /// Gives the swap and its maturity in years.
    pub fn check(&self, rates: Checked<&Rates>, today: &AsOf, at: &Field) -> Checked<(Swap, f64)> {
        let &Self::Swap {
            side,
            notional,
            fixed_rate,
            ref start,
            ref maturity,
            frequency,
            current_fixing,
        } = self;
        let notional = at.at("notional").amount(notional);
        let frequency = at.at("frequency").within(frequency, [0.01, 52.0]);
        let [fixed_rate, fixing] =
            [("fixed_rate", Some(fixed_rate)), ("current_fixing", current_fixing)].map(
                |(name, rate)| rate.map(|rate| at.at(name).rate(rate, [-10.0, 10.0])).transpose(),
            );
        let start =
            start.as_ref().map(|start| today.signed_years(start, &at.at("start"))).transpose();
        let end = today.years(maturity, &at.at("maturity"))?;
        let start = start?;
        let mut fixing = fixing?;
        let period = 1.0 / frequency?;
        let rates = rates?;
        let first = start.unwrap_or(if fixing.is_some() { f64::NEG_INFINITY } else { 0.0 });
        at.at("maturity")
            .require(end > first.max(0.0) + SAME_TIME, "must be after today and after `start`")?;
        let deviation = rates.noise.greatest_deviation(end) * rates.noise.duration(end);
        at.at("maturity").require(
            deviation <= MAX_BOND_DEVIATION && (1e-30..1e30).contains(&rates.discount(end)),
            "is too far out for this short rate (rates and their volatilities are decimals: 0.01 is 100 basis points)",
        )?;
        let payment = |back: u32| {
            let months =
                Some(12.0 * period).filter(|months| (months - months.round()).abs() < 1e-9);
            let dated = months
                .and_then(|months| today.months_before(maturity, months.round() as u32 * back));
            dated.unwrap_or(end - f64::from(back) * period)
        };
        let later = (0..).map(payment).take_while(|&time| {
            time > SAME_TIME && (time == end || time > first + SHORTEST_STUB.min(0.5 * period))
        });
        let mut times: Vec<f64> = later.collect();
        let before = payment(times.len() as u32);
        let start = if before > first + SHORTEST_STUB { before.min(0.0) } else { first };
        times.reverse();
        at.at("current_fixing").require(
            fixing.is_some() || start > -SAME_TIME,
            "is missing: the period that is running began before today",
        )?;
        if fixing.take_if(|_| start > SAME_TIME).is_some() {
            at.at("current_fixing").warn("unused_setting", "the swap has not started.");
        }
        let sign = if matches!(side, Side::Payer) { 1.0 } else { -1.0 };
        Ok((
            Swap {
                notional: sign * notional?,
                fixed_rate: fixed_rate?.unwrap_or(0.0),
                schedule: Schedule::ending_at(start, times),
                fixing,
            },
            end,
        ))
    }
}
