//! Hazard rates from the quotes of credit default swaps.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Rates;
use super::credit::{Credit, HAZARDS};
use super::isda::StandardSwap;
use crate::base::{Checked, Count, Field, Shown};
use crate::math::rising_order;
use crate::math::roots::invert;
use crate::time::{AsOf, Time};

const MAX_QUOTES: usize = 200;
const SPREADS: [f64; 2] = [0.0, 100.0];
const QUARTERLY: u64 = 4;

/// `simple` starts today, accrues by ACT/365F in equal periods, and puts default in the middle of each. `isda` is the
/// market's standard contract and model, and needs a `valuation_date`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CdsConvention {
    Simple,
    Isda,
}

/// The quote of a credit default swap that is traded today.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
pub enum CdsQuote {
    /// A par spread.
    Spread(CdsSpread),
    /// An upfront payment beside a fixed coupon, for the `isda` convention.
    Upfront(CdsUpfront),
}

/// The par spread of a credit default swap.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CdsSpread {
    /// The maturity of the swap. Under `isda`, a tenor ends on the standard date.
    tenor: Time,
    /// Its par spread, as a decimal per year: 0.01 is 100 basis points.
    spread: f64,
}

/// The upfront payment of a standard credit default swap.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CdsUpfront {
    /// The maturity of the swap. A tenor ends on the standard date.
    tenor: Time,
    /// What the buyer of protection pays, without accrued premium, as a share of the notional of either sign.
    upfront: f64,
    /// The running coupon, as a decimal per year: 0.01 is 100 basis points.
    coupon: f64,
}

/// A convention with its settings.
#[derive(Clone, Copy)]
pub enum Terms {
    Simple { frequency: f64 },
    Isda,
}

/// A quote as the fitted curve gives it.
#[derive(Clone, Copy, Debug)]
pub struct Repriced {
    /// The quote's index in the request.
    pub place: usize,
    /// The quote and the model's value for it, each a spread or an upfront.
    pub market: f64,
    pub model: f64,
    pub par_spread: f64,
}

enum Swap {
    Simple { tenor: f64, frequency: f64 },
    Standard(StandardSwap),
}

struct Quoted {
    swap: Swap,
    /// The spread, or the upfront if there is a coupon.
    value: f64,
    coupon: Option<f64>,
}

impl CdsConvention {
    /// Reads `frequency`, which is the field `at`.
    pub fn with_frequency(self, frequency: Option<Count>, at: &Field) -> Checked<Terms> {
        let frequency = frequency.unwrap_or(Count(QUARTERLY)).within([1, 52], at)?;
        at.require(self == Self::Simple || frequency == QUARTERLY, "must be 4 under `isda`")?;
        Ok(if self == Self::Isda {
            Terms::Isda
        } else {
            Terms::Simple { frequency: frequency as f64 }
        })
    }
}

impl CdsQuote {
    fn check(
        &self,
        terms: Checked<Terms>,
        rates: Checked<&Rates>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Quoted> {
        let (tenor, value, coupon) = match self {
            Self::Spread(CdsSpread { tenor, spread }) => {
                (tenor, at.at("spread").rate(*spread, SPREADS), None)
            }
            Self::Upfront(CdsUpfront { tenor, upfront, coupon }) => {
                let field = at.at("upfront");
                field.require(matches!(terms?, Terms::Isda), "needs the `convention` `isda`")?;
                (tenor, field.amount(*upfront), Some(at.at("coupon").rate(*coupon, SPREADS)))
            }
        };
        let at = at.at("tenor");
        let swap = match terms? {
            Terms::Simple { frequency } => {
                let tenor = today.years(tenor, &at)?;
                at.require(tenor >= 1e-6, "must be after today")?;
                Swap::Simple { tenor, frequency }
            }
            Terms::Isda => {
                let today = today.date(&at)?;
                let swap = StandardSwap::new(today, AsOf::date_or_tenor(tenor, today, &at)?);
                Swap::Standard(swap.ok_or_else(|| at.refuse("must end after tomorrow"))?)
            }
        };
        at.require(
            (1e-30..1e30).contains(&rates?.discount(swap.node())),
            "is too far out for this curve (rates are decimals: 0.05 is 5%)",
        )?;
        Ok(Quoted { swap, value: value?, coupon: coupon.transpose()? })
    }
}

impl Swap {
    /// The time up to which this swap fixes the hazard rate.
    fn node(&self) -> f64 {
        match self {
            Self::Simple { tenor, .. } => *tenor,
            Self::Standard(swap) => swap.node(),
        }
    }
}

impl Quoted {
    /// The par spread and the quote that each hazard rate beyond the known steps gives.
    fn pricer<'a>(
        &'a self,
        known: &'a Credit,
        rates: &'a Rates,
    ) -> Box<dyn Fn(f64) -> [f64; 2] + 'a> {
        let extended = |rate| known.extended(self.swap.node(), rate);
        match &self.swap {
            &Swap::Simple { tenor, frequency } => {
                // Periods that end by the last tenor do not depend on the new rate.
                let last = known.steps().last().map_or(0.0, |&(before, _)| before);
                let (open, settled): (Vec<_>, Vec<_>) =
                    periods(tenor, frequency).partition(|&[_, end]| end > last);
                let settled = simple_legs(known, &settled, rates);
                Box::new(move |rate| {
                    let [protection, annuity] = simple_legs(&extended(rate), &open, rates);
                    [(protection + settled[0]) / (annuity + settled[1]); 2]
                })
            }
            Swap::Standard(swap) => {
                let curve = rates.curve();
                Box::new(move |rate| {
                    let [protection, annuity] = swap.legs(&extended(rate), &curve);
                    let spread = protection / annuity.max(f64::MIN_POSITIVE);
                    let upfront =
                        |coupon: f64| (protection - coupon * annuity) / swap.settlement(&curve);
                    [spread, self.coupon.map_or(spread, upfront)]
                })
            }
        }
    }
}

/// The hazard rates at which each swap, from the shortest on, is worth nothing, and each quote as they give it.
pub fn bootstrap(
    quotes: &[CdsQuote],
    recovery: Checked<f64>,
    terms: Checked<Terms>,
    rates: Checked<&Rates>,
    today: &AsOf,
    at: &Field,
) -> Checked<(Credit, Vec<Repriced>)> {
    let count = quotes.len();
    at.require(
        (1..=MAX_QUOTES).contains(&count),
        format_args!("must have from 1 to {MAX_QUOTES} quotes, not {count}"),
    )?;
    let quotes = at.each(quotes, |quote, at| quote.check(terms, rates, today, at))?;
    let mut credit = Credit::without_steps(recovery?);
    let mut repriced = Vec::new();
    for place in rising_order(&quotes, |quote| quote.swap.node()) {
        at.work(|context| context.poll())?;
        let at = at.at(place);
        let quote = &quotes[place];
        at.at("tenor").require(
            credit.steps().last().is_none_or(|&(before, _)| before < quote.swap.node()),
            "is the tenor of another quote too",
        )?;
        let price = quote.pricer(&credit, rates?);
        let [least, most] = HAZARDS.map(|rate| price(rate)[1]);
        let field = at.at(if quote.coupon.is_some() { "upfront" } else { "spread" });
        let [low, high] = [least, most].map(Shown::roughly);
        field.require(
            quote.value >= least - 1e-12 * least.abs(),
            format_args!(
                "needs a negative hazard rate: after the shorter quotes it must be at least {low}"
            ),
        )?;
        field.require(quote.value <= most, format_args!("is more than any hazard rate gives: it must be under {high} (0.01 is 100 basis points)"))?;
        let ln_rate =
            invert([0.0, HAZARDS[1].ln_1p()], quote.value, 1e-16, |x| price(x.exp_m1())[1]);
        let rate =
            ln_rate.ok_or_else(|| field.refuse("could not be solved for a hazard rate"))?.exp_m1();
        let [par_spread, model] = price(rate);
        drop(price);
        repriced.push(Repriced { place, market: quote.value, model, par_spread });
        credit = credit.extended(quote.swap.node(), rate);
    }
    Ok((credit, repriced))
}

/// The protection and the annuity over periods that follow one another. Default, and the premium
/// accrued to it, fall in the middle of each.
fn simple_legs(credit: &Credit, periods: &[[f64; 2]], rates: &Rates) -> [f64; 2] {
    let (mut protection, mut annuity, mut spent) = (0.0, 0.0, None);
    for &[start, end] in periods {
        let before = spent.unwrap_or_else(|| credit.integral(0.0, start));
        let within = credit.integral(start, end);
        let defaulted = -(-before).exp() * (-within).exp_m1() * rates.discount(0.5 * (start + end));
        protection += (1.0 - credit.recovery) * defaulted;
        annuity +=
            (end - start) * ((-before - within).exp() * rates.discount(end) + 0.5 * defaulted);
        spent = Some(before + within);
    }
    [protection, annuity]
}

/// The premium periods, in order of time. They count back from the tenor, so the first may be short.
fn periods(tenor: f64, frequency: f64) -> impl Iterator<Item = [f64; 2]> {
    (0..(tenor * frequency - 1e-9).ceil() as usize).rev().map(move |period| {
        let end = tenor - period as f64 / frequency;
        [(end - 1.0 / frequency).max(0.0), end]
    })
}
