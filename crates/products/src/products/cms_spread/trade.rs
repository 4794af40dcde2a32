//! The trades on swap rates.

use serde::Deserialize;
use utoipa::ToSchema;

use super::SwapRates;
use super::convexity::Fixing;
use super::swap::CmsSwap;
use crate::base::{Checked, Count, Field, LARGEST, Result};
use crate::engines::swap::Swap;
use crate::engines::two_asset::{self, Payoff, Slice, UnresolvedTrade};
use crate::quotes::OptionType;
use crate::time::{AsOf, Schedule, Time};

/// A trade on the two swap rates.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = CmsTerms)]
pub enum Terms {
    /// Pays notional × accrual times a call or a put on the first rate minus the second.
    Spread(OnRates),
    /// Pays notional × accrual if the rates' spread fixes at or above the strike (call) or below it (put).
    SpreadDigital(OnRates),
    /// From today, receives one of the rates and pays the floating rate plus `spread`. Both fix at the
    /// start of each period and are paid at its end.
    CmsSwap {
        /// The index in `swap_rates` of the rate that is received: 0 or 1.
        leg: Count,
        /// The time of the last payment, which must be a whole number of periods from today.
        maturity: Time,
        /// The number of payments per year.
        frequency: f64,
        /// The spread paid over the floating rate, as a decimal. Default 0.
        spread: Option<f64>,
        /// The notional, in currency. Default 1.
        notional: Option<f64>,
    },
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OnRates {
    /// Call or put.
    option: OptionType,
    /// The strike, as a decimal of either sign: 0.005 is 50 bp.
    strike: f64,
    /// When the rates fix.
    expiry: Time,
    /// The time from the fixing to the payment, as years or a tenor. Default 0.
    payment_delay: Option<Time>,
    /// The notional, in currency. Default 1.
    notional: Option<f64>,
    /// The accrual period, as a fraction of a year. Default 1.
    accrual: Option<f64>,
}

#[derive(Clone, Debug)]
pub enum Contract {
    /// An option and its multiplier: notional × accrual, discounted from the payment back to the fixing.
    Option(Coupon, f64),
    Swap(CmsSwap),
}

/// An option before its convexity adjustments.
#[derive(Clone, Debug)]
pub struct Coupon {
    contract: two_asset::Contract,
    delay: f64,
    legs: [Schedule; 2],
}

impl Contract {
    /// The option before its adjustments, if it is one.
    pub fn unadjusted(&self) -> Option<two_asset::Contract> {
        if let Self::Option(coupon, _) = self { Some(coupon.contract) } else { None }
    }
}

impl UnresolvedTrade for Coupon {
    fn payoff(&self) -> Payoff {
        self.contract.payoff
    }

    fn contracts(terms: &[Self], slice: &Slice) -> Result<Vec<two_asset::Contract>> {
        let fixing = |i: usize| {
            Fixing::new(&slice.market.assets[i], &slice.at_expiry[i], || {
                Ok(slice.marginals[i].clone())
            })
        };
        let fixings = [fixing(0)?, fixing(1)?];
        let adjust = |&Self { contract, delay, ref legs }: &Self| {
            let [first, second] = [0, 1].map(|i| fixings[i].adjustment(&legs[i], delay));
            two_asset::Contract {
                adjustments: [first.value, second.value],
                strike_error: first.error + second.error,
                strike: contract.strike - first.value + second.value,
                ..contract
            }
        };
        Ok(terms.iter().map(adjust).collect())
    }

    fn delay(&self) -> f64 {
        self.delay
    }

    /// The forward swap rates are inputs of their own, so the curve only discounts.
    fn rho(&self, expiry: f64, price: f64, _: [f64; 2]) -> f64 {
        -(expiry + self.delay) * price
    }
}

impl Terms {
    /// Gives the contract and its last fixing in years.
    pub fn check(
        &self,
        rates: Checked<&SwapRates>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        match *self {
            Self::Spread(ref terms) => terms.check(Payoff::SPREAD, rates, today, at),
            Self::SpreadDigital(ref terms) => terms.check(Payoff::SpreadDigital, rates, today, at),
            Self::CmsSwap { leg, ref maturity, frequency, spread, notional } => {
                let leg = leg.within([0, 1], &at.at("leg"));
                let spread = at.at("spread").rate(spread.unwrap_or(0.0), [-LARGEST, LARGEST]);
                let notional = at.at("notional").amount(notional.unwrap_or(1.0));
                let schedule = Schedule::check(
                    today.years(maturity, &at.at("maturity")),
                    "maturity",
                    frequency,
                    at,
                )?;
                rates?.market.check_marginals(schedule.end(), &at.at("maturity"))?;
                let last_fixing = schedule.end() - schedule.accrual(schedule.count());
                let swap =
                    Swap { schedule, notional: notional?, fixed_rate: spread?, fixing: None };
                Ok((Contract::Swap(CmsSwap { leg: leg? as usize, swap }), last_fixing))
            }
        }
    }
}

impl OnRates {
    fn check(
        &self,
        payoff: Payoff,
        rates: Checked<&SwapRates>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let strike = at.at("strike").rate(self.strike, [-LARGEST, LARGEST]);
        let notional = at.at("notional").amount(self.notional.unwrap_or(1.0));
        let accrual = at.at("accrual").non_negative(self.accrual.unwrap_or(1.0));
        let field = at.at("payment_delay");
        let given = self.payment_delay.as_ref();
        let delay = given.map_or(Ok(0.0), |delay| AsOf::length(delay, &field));
        let expiry = today.years(&self.expiry, &at.at("expiry"))?;
        let (rates, delay) = (rates?, delay?);
        rates.market.check_marginals(expiry, &at.at("expiry"))?;
        let forwards = &rates.market.assets[0].forwards;
        let waiting = forwards.check_expiry(expiry + delay, &field)?.discount
            / forwards.at_expiry(expiry).discount;
        let coupon = Coupon {
            contract: two_asset::Contract::new(payoff, self.option, strike?),
            delay,
            legs: rates.legs.clone(),
        };
        Ok((Contract::Option(coupon, notional? * accrual? * waiting), expiry))
    }
}
