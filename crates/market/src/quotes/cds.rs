//! Hazard rates from the quotes of credit default swaps.

use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Rates;
use super::credit::{Credit, HAZARDS};
use super::isda::StandardSwap;
use crate::base::{Checked, Context, Count, Error, Field, Pointer, Result, Shown};
use crate::math::roots::invert;
use crate::time::{AsOf, Time};

const MAX_QUOTES: usize = 200;
const SPREADS: [f64; 2] = [0.0, 100.0];
const QUARTERLY: u64 = 4;

/// After a shift, a hazard rate is first looked for within this share of what it was.
const NEARBY: f64 = 1e-3;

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
    coupon: Option<f64>,
    /// Its index in the request's list.
    place: usize,
}

/// The quotes of one credit, from the shortest on.
#[derive(Clone)]
pub struct CdsQuotes {
    /// Each spread, or the upfront if there is a coupon.
    pub values: Vec<f64>,
    swaps: Arc<[Quoted]>,
    pointer: Pointer,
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
    pub fn tenor(&self) -> &Time {
        let (Self::Spread(CdsSpread { tenor, .. }) | Self::Upfront(CdsUpfront { tenor, .. })) =
            self;
        tenor
    }

    fn check(
        &self,
        place: usize,
        terms: Checked<Terms>,
        rates: Checked<&Rates>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Quoted, f64)> {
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
        Ok((Quoted { swap, coupon: coupon.transpose()?, place }, value?))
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

impl CdsQuotes {
    pub fn check(
        quotes: &[CdsQuote],
        terms: Checked<Terms>,
        rates: Checked<&Rates>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Self> {
        let count = quotes.len();
        at.require(
            (1..=MAX_QUOTES).contains(&count),
            format_args!("must have from 1 to {MAX_QUOTES} quotes, not {count}"),
        )?;
        let check = |(place, quote): (usize, &CdsQuote), at: &Field| {
            quote.check(place, terms, rates, today, at)
        };
        let mut quotes = at.each(quotes.iter().enumerate(), check)?;
        quotes.sort_by(|a, b| a.0.swap.node().total_cmp(&b.0.swap.node()));
        for [(earlier, _), (later, _)] in quotes.array_windows() {
            let is_new = earlier.swap.node() < later.swap.node();
            at.at(later.place).at("tenor").require(is_new, "is the tenor of another quote too")?;
        }
        let (swaps, values): (Vec<_>, _) = quotes.into_iter().unzip();
        Ok(Self { values, swaps: swaps.into(), pointer: at.pointer() })
    }

    /// The hazard rates at which each swap, from the shortest on, is worth nothing, and each quote as they give it.
    /// `before` is the fit in a market that differs little, if there is one.
    pub fn bootstrap(
        &self,
        recovery: f64,
        rates: &Rates,
        before: Option<&Credit>,
        context: &Context,
    ) -> Result<(Credit, Vec<Repriced>)> {
        let mut credit = Credit::without_steps(recovery);
        let mut repriced = Vec::new();
        for (step, (quote, &value)) in zip(&*self.swaps, &self.values).enumerate() {
            context.poll()?;
            let price = quote.pricer(&credit, rates);
            let nearby = before.and_then(|before| {
                let ends = [-NEARBY, NEARBY].map(|share| before.steps()[step].1 * (1.0 + share));
                invert(ends, value, 1e-15, |rate| price(rate)[1])
                    .filter(|rate| !ends.contains(rate))
            });
            let field = if quote.coupon.is_some() { "upfront" } else { "spread" };
            let rate = nearby.map_or_else(|| hazard_rate(value, |rate| price(rate)[1]), Ok);
            let rate = rate
                .map_err(|detail| Error::invalid(self.pointer.at(quote.place).at(field), detail))?;
            let [par_spread, model] = price(rate);
            drop(price);
            repriced.push(Repriced { place: quote.place, market: value, model, par_spread });
            credit = credit.extended(quote.swap.node(), rate);
        }
        Ok((credit, repriced))
    }
}

/// The hazard rate at which `quote_at` gives this quote, or else why there is none.
fn hazard_rate(quote: f64, quote_at: impl Fn(f64) -> f64) -> Result<f64, String> {
    let [least, most] = HAZARDS.map(&quote_at);
    let [low, high] = [least, most].map(Shown::roughly);
    if quote < least - 1e-12 * least.abs() || least.is_nan() {
        return Err(format!(
            "needs a negative hazard rate: after the shorter quotes it must be at least {low}"
        ));
    } else if quote > most || most.is_nan() {
        return Err(format!(
            "is more than any hazard rate gives: it must be under {high} (0.01 is 100 basis points)"
        ));
    }
    let ln_rate = invert([0.0, HAZARDS[1].ln_1p()], quote, 1e-16, |x| quote_at(x.exp_m1()));
    ln_rate.map(f64::exp_m1).ok_or_else(|| "could not be solved for a hazard rate".into())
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
