//! The trades. Every option but a CMS spread is a sum of swaptions: a caplet is one on a single period.

use std::cmp::Ordering;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::products::cms_spread::check_schedule;
use crate::quotes::OptionType;
use crate::time::{Clock, Time};

const STRIKES: [f64; 2] = [-100.0, 100.0];
const ACCRUALS: [f64; 2] = [1e-4, 100.0];
const MAX_PAYMENTS: u32 = 2400;

/// A trade on a notional of 1. Rates are simple over their periods, and decimals.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = RatesTerms)]
pub enum Terms {
    /// Pays 1.
    ZeroCouponBond {
        /// When it pays.
        maturity: Time,
    },
    /// Pays accrual × max(rate − strike, 0) at the end of the period.
    Caplet(OnePeriod),
    /// Pays accrual × max(strike − rate, 0) at the end of the period.
    Floorlet(OnePeriod),
    /// The right to enter a swap that starts at the expiry.
    Swaption {
        /// Whether the holder would pay or receive the fixed rate.
        side: Side,
        /// When it may be exercised.
        expiry: Time,
        /// The length of the swap: a whole number of its periods.
        tenor: Time,
        /// Fixed payments a year.
        frequency: f64,
        /// The fixed rate.
        strike: f64,
    },
    /// A caplet on every period.
    Cap(Periods),
    /// A floorlet on every period.
    Floor(Periods),
    /// Pays, at its expiry, a call or a put on one swap rate less another. It is simulated.
    CmsSpread {
        /// Call or put.
        option: OptionType,
        /// The lengths of the two swaps. The spread is the first's rate less the second's.
        #[schema(min_items = 2, max_items = 2)]
        tenors: [Time; 2],
        /// Their fixed payments a year.
        frequency: f64,
        /// Of either sign.
        strike: f64,
        /// When the rates fix.
        expiry: Time,
    },
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OnePeriod {
    /// When the rate fixes and its period starts.
    expiry: Time,
    /// The length of the period, as years or a tenor.
    accrual: Time,
    /// Of either sign.
    strike: f64,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Periods {
    /// The first fixing. It may be today.
    start: Time,
    /// The last payment: a whole number of periods later.
    maturity: Time,
    /// Periods a year.
    frequency: f64,
    /// Of either sign.
    strike: f64,
}

/// `payer` or `receiver`, of the fixed rate.
#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = SwapSide)]
pub enum Side {
    Payer,
    Receiver,
}

/// Equal periods from a start. With none it stands for a bond.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Swap {
    pub start: f64,
    pub period: f64,
    pub count: usize,
}

#[derive(Clone)]
pub enum Contract {
    Bond(f64),
    /// Options on the rate of each swap, per unit of its annuity. A call is the payer's.
    Options {
        option: OptionType,
        strike: f64,
        swaps: Vec<Swap>,
    },
    Spread {
        option: OptionType,
        strike: f64,
        swaps: [Swap; 2],
    },
}

impl Swap {
    /// From the start to itself and to each payment.
    pub fn offsets(self) -> impl Iterator<Item = f64> {
        (0..=self.count).map(move |k| k as f64 * self.period)
    }

    pub fn end(self) -> f64 {
        self.start + self.count as f64 * self.period
    }

    pub fn order(&self, other: &Self) -> Ordering {
        self.partial_cmp(other).unwrap_or(Ordering::Equal)
    }

    /// `length` is the field `name` of the object `at`.
    fn check(
        start: Checked<f64>,
        length: Checked<f64>,
        name: &str,
        frequency: f64,
        at: &Field,
    ) -> Checked<Self> {
        let leg = check_schedule(length, name, frequency, at)?;
        at.at("frequency").require(
            leg.payments <= MAX_PAYMENTS,
            format_args!("makes {} payments, and the limit is {MAX_PAYMENTS}", leg.payments),
        )?;
        Ok(Self { start: start?, period: leg.period, count: leg.payments as usize })
    }
}

impl Contract {
    pub fn swaps(&self) -> Vec<Swap> {
        match self {
            &Self::Bond(start) => vec![Swap { start, period: 0.0, count: 0 }],
            Self::Options { swaps, .. } => swaps.clone(),
            Self::Spread { swaps, .. } => swaps.into(),
        }
    }
}

impl Terms {
    /// Gives the contract and its last fixing in years.
    pub fn check(&self, clock: &Clock, at: &Field) -> Checked<(Contract, f64)> {
        let (years, check_strike) = (
            |name, time| clock.years(time, &at.at(name)),
            |strike| at.at("strike").rate(strike, STRIKES),
        );
        let option = match self {
            Self::Floorlet(_) | Self::Floor(_) | Self::Swaption { side: Side::Receiver, .. } => {
                OptionType::Put
            }
            _ => OptionType::Call,
        };
        let options = |strike, swaps: Checked<Vec<Swap>>| {
            let strike = check_strike(strike)?;
            swaps.map(|swaps| Contract::Options { option, strike, swaps })
        };
        let contract = match self {
            Self::ZeroCouponBond { maturity } => years("maturity", maturity).map(Contract::Bond),
            Self::Caplet(terms) | Self::Floorlet(terms) => {
                let (start, at) = (years("expiry", &terms.expiry), at.at("accrual"));
                let period = Clock::length(&terms.accrual, &at)
                    .and_then(|period| at.within(period, ACCRUALS));
                options(
                    terms.strike,
                    period.and_then(|period| Ok(vec![Swap { start: start?, period, count: 1 }])),
                )
            }
            Self::Swaption { expiry, tenor, frequency, strike, .. } => {
                let swap = Swap::check(
                    years("expiry", expiry),
                    Clock::length(tenor, &at.at("tenor")),
                    "tenor",
                    *frequency,
                    at,
                );
                options(*strike, swap.map(|swap| vec![swap]))
            }
            Self::Cap(terms) | Self::Floor(terms) => {
                let (start, end) =
                    (years("start", &terms.start), years("maturity", &terms.maturity));
                let whole = Swap::check(
                    start,
                    end.and_then(|end| Ok(end - start?)),
                    "maturity",
                    terms.frequency,
                    at,
                );
                let periods = |whole: Swap| {
                    whole
                        .offsets()
                        .take(whole.count)
                        .map(|offset| Swap { start: whole.start + offset, count: 1, ..whole })
                        .collect()
                };
                options(terms.strike, whole.map(periods))
            }
            &Self::CmsSpread { option, ref tenors, frequency, strike, ref expiry } => {
                let (start, strike) = (years("expiry", expiry), check_strike(strike));
                let [first, second] = [0, 1].map(|i| {
                    Swap::check(
                        start,
                        Clock::length(&tenors[i], &at.at("tenors").at(i)),
                        "tenors",
                        frequency,
                        at,
                    )
                });
                Ok(Contract::Spread { option, strike: strike?, swaps: [first?, second?] })
            }
        }?;
        let last = contract.swaps().last().map_or(0.0, |swap| swap.start);
        Ok((contract, last))
    }
}
