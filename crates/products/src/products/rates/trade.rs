//! The trades. Every option but a CMS spread is a sum of swaptions: a caplet is one on a single period.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::engines::swap::Side;
use crate::quotes::OptionType;
use crate::time::{AsOf, Schedule, Time};

const STRIKES: [f64; 2] = [-100.0, 100.0];
const ACCRUALS: [f64; 2] = [1e-4, 100.0];
const MAX_PAYMENTS: usize = 2400;

/// A trade with a notional of 1. Rates are decimals, with simple compounding over their periods.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = RatesTerms)]
pub enum Terms {
    /// Pays 1 at its maturity.
    ZeroCouponBond {
        /// The maturity, when the bond pays.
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
        /// The length of the swap, which must be a whole number of its periods.
        tenor: Time,
        /// The number of fixed payments per year.
        frequency: f64,
        /// The fixed rate.
        strike: f64,
    },
    /// A caplet on every period.
    Cap(Periods),
    /// A floorlet on every period.
    Floor(Periods),
    /// Pays, at its expiry, a call or a put on one swap rate minus another. It is priced by simulation.
    CmsSpread {
        /// Call or put.
        option: OptionType,
        /// The lengths of the two swaps. The spread is the first swap's rate minus the second's.
        #[schema(min_items = 2, max_items = 2)]
        tenors: [Time; 2],
        /// The number of fixed payments per year in both swaps.
        frequency: f64,
        /// The strike, as a decimal of either sign.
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
    /// The strike, as a decimal of either sign.
    strike: f64,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Periods {
    /// The first fixing. It may be today.
    start: Time,
    /// The time of the last payment, which must be a whole number of periods after `start`.
    maturity: Time,
    /// The number of periods per year.
    frequency: f64,
    /// The strike, as a decimal of either sign.
    strike: f64,
}

#[derive(Clone)]
pub enum Contract {
    Bond(f64),
    /// Options on the rate of each swap, per unit of its annuity. A call is the payer's.
    Options {
        option: OptionType,
        strike: f64,
        swaps: Vec<Schedule>,
    },
    Spread {
        option: OptionType,
        strike: f64,
        swaps: [Schedule; 2],
    },
}

/// The schedule of a swap. `length` is the field `name` of the object `at`.
fn check_swap(
    start: Checked<f64>,
    length: Checked<f64>,
    name: &str,
    frequency: f64,
    at: &Field,
) -> Checked<Schedule> {
    let leg = Schedule::check(length, name, frequency, at)?;
    at.at("frequency").require(
        leg.count() <= MAX_PAYMENTS,
        format_args!("makes {} payments, and the limit is {MAX_PAYMENTS}", leg.count()),
    )?;
    Ok(Schedule::even(start?, leg.accrual(1), leg.count()))
}

impl Contract {
    /// The contract with its times `elapsed` years nearer. A period that fixes today is left out.
    pub fn after(&self, elapsed: f64) -> Self {
        let nearer =
            |swap: &Schedule| Schedule::even(swap.start() - elapsed, swap.accrual(1), swap.count());
        match *self {
            Self::Bond(maturity) => Self::Bond(maturity - elapsed),
            Self::Options { option, strike, ref swaps } => Self::Options {
                option,
                strike,
                swaps: swaps.iter().filter(|swap| swap.start() > 0.0).map(nearer).collect(),
            },
            Self::Spread { option, strike, ref swaps } => {
                Self::Spread { option, strike, swaps: swaps.each_ref().map(nearer) }
            }
        }
    }

    /// Of a cap or a floor that starts today, the first period. Its payment is known.
    pub fn fixed_part(&self) -> Option<(Self, f64)> {
        let &Self::Options { option, strike, ref swaps } = self else { return None };
        let first = swaps.first().filter(|first| first.start() == 0.0)?;
        Some((Self::Options { option, strike, swaps: vec![first.clone()] }, first.end()))
    }

    /// A bond is a schedule with no periods.
    pub fn swaps(&self) -> Vec<Schedule> {
        match self {
            &Self::Bond(start) => vec![Schedule::even(start, 0.0, 0)],
            Self::Options { swaps, .. } => swaps.clone(),
            Self::Spread { swaps, .. } => swaps.to_vec(),
        }
    }
}

impl Terms {
    /// Gives the contract and its last fixing in years.
    pub fn check(&self, today: &AsOf, at: &Field) -> Checked<(Contract, f64)> {
        let years = |name, time| today.years(time, &at.at(name));
        let check_strike = |strike| at.at("strike").rate(strike, STRIKES);
        let option = match self {
            Self::Floorlet(_) | Self::Floor(_) | Self::Swaption { side: Side::Receiver, .. } => {
                OptionType::Put
            }
            _ => OptionType::Call,
        };
        let options = |strike, swaps: Checked<Vec<Schedule>>| {
            let strike = check_strike(strike)?;
            swaps.map(|swaps| Contract::Options { option, strike, swaps })
        };
        let contract = match self {
            Self::ZeroCouponBond { maturity } => years("maturity", maturity).map(Contract::Bond),
            Self::Caplet(terms) | Self::Floorlet(terms) => {
                let start = years("expiry", &terms.expiry);
                let at = at.at("accrual");
                let period = AsOf::length(&terms.accrual, &at)
                    .and_then(|period| at.within(period, ACCRUALS));
                options(
                    terms.strike,
                    period.and_then(|period| Ok(vec![Schedule::even(start?, period, 1)])),
                )
            }
            Self::Swaption { expiry, tenor, frequency, strike, .. } => {
                let swap = check_swap(
                    years("expiry", expiry),
                    AsOf::length(tenor, &at.at("tenor")),
                    "tenor",
                    *frequency,
                    at,
                );
                options(*strike, swap.map(|swap| vec![swap]))
            }
            Self::Cap(terms) | Self::Floor(terms) => {
                let start = years("start", &terms.start);
                let end = years("maturity", &terms.maturity);
                let whole = check_swap(
                    start,
                    end.and_then(|end| Ok(end - start?)),
                    "maturity",
                    terms.frequency,
                    at,
                );
                let periods = |whole: Schedule| {
                    (1..=whole.count())
                        .map(|k| Schedule::even(whole.time(k - 1), whole.accrual(k), 1))
                        .collect()
                };
                options(terms.strike, whole.map(periods))
            }
            &Self::CmsSpread { option, ref tenors, frequency, strike, ref expiry } => {
                let start = years("expiry", expiry);
                let strike = check_strike(strike);
                let [first, second] = [0, 1].map(|i| {
                    check_swap(
                        start,
                        AsOf::length(&tenors[i], &at.at("tenors").at(i)),
                        "tenors",
                        frequency,
                        at,
                    )
                });
                Ok(Contract::Spread { option, strike: strike?, swaps: [first?, second?] })
            }
        }?;
        let last = contract.swaps().last().map_or(0.0, |swap| swap.start());
        Ok((contract, last))
    }
}
