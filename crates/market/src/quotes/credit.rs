//! Default risk: a recovery and a piecewise constant hazard rate, given or bootstrapped from CDS quotes.

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Rates;
use crate::base::{Checked, Count, Field, Shown, borrowed};
use crate::math::rising_order;
use crate::math::roots::invert;
use crate::time::{AsOf, Time};

const HAZARDS: [f64; 2] = [0.0, 1e4];
const MAX_QUOTES: usize = 200;
const QUARTERLY: u64 = 4;

/// The credit of a party that may default.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Counterparty)]
pub struct CreditSpec {
    /// The share of a claim that is recovered, from 0 to below 1.
    recovery: f64,
    /// The hazard rate. Give this or `cds`.
    #[serde(skip_serializing_if = "Option::is_none")]
    hazard: Option<HazardSpec>,
    /// Par spreads of credit default swaps that pay quarterly, in any order.
    #[serde(skip_serializing_if = "Option::is_none")]
    cds: Option<Vec<CdsQuote>>,
}

/// A hazard rate, which is the intensity of default.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Hazard)]
enum HazardSpec {
    /// A constant hazard rate, as a decimal per year.
    Flat(f64),
    /// A piecewise constant hazard rate.
    Steps(HazardSteps),
}

/// A piecewise constant hazard rate. The last rate continues beyond the last time.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct HazardSteps {
    /// The times at which the steps end, increasing.
    times: Vec<Time>,
    /// The rate that holds up to each time, as a decimal per year.
    rates: Vec<f64>,
}

/// A credit default swap that starts today.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CdsQuote {
    /// The maturity of the swap.
    tenor: Time,
    /// Its par spread, as a decimal per year: 0.01 is 100 basis points.
    spread: f64,
}

#[derive(Clone, Debug)]
pub struct Credit {
    pub recovery: f64,
    /// Rising times, each with the rate up to it.
    steps: Vec<(f64, f64)>,
}

impl CreditSpec {
    pub fn check(&self, rates: Checked<&Rates>, today: &AsOf, at: &Field) -> Checked<Credit> {
        let recovery = check_recovery(self.recovery, &at.at("recovery"));
        let steps = match (&self.hazard, &self.cds) {
            (Some(HazardSpec::Flat(rate)), None) => {
                vec![(1.0, at.at("hazard").within(*rate, HAZARDS)?)]
            }
            (Some(HazardSpec::Steps(steps)), None) => steps.check(today, &at.at("hazard"))?,
            (None, Some(quotes)) => {
                return Credit::bootstrap(
                    quotes,
                    recovery,
                    Ok(QUARTERLY),
                    rates,
                    today,
                    &at.at("cds"),
                );
            }
            (None, None) => {
                return Err(at.at("hazard").refuse("is missing: give `hazard` or `cds`"));
            }
            (Some(_), Some(_)) => {
                return Err(at.at("cds").refuse("cannot be given together with `hazard`"));
            }
        };
        Ok(Credit { recovery: recovery?, steps })
    }
}

impl HazardSteps {
    fn check(&self, today: &AsOf, at: &Field) -> Checked<Vec<(f64, f64)>> {
        let times = today.rising(&self.times, &at.at("times"));
        let field = at.at("rates");
        let rates = field.each(&self.rates, |&rate, at| at.within(rate, HAZARDS));
        let (expected, given) = (self.times.len(), self.rates.len());
        field.require(
            given == expected,
            format_args!("must have one value for each of the {expected} times, not {given}"),
        )?;
        at.at("times").require(expected > 0, "needs at least one time")?;
        Ok(zip(times?, rates?).collect())
    }
}

pub fn check_recovery(recovery: f64, at: &Field) -> Checked<f64> {
    let detail = format_args!("must be from 0 to below 1 (0.4 is 40%), not {}", Shown(recovery));
    at.require((0.0..1.0).contains(&recovery), detail).map(|()| recovery)
}

pub fn check_frequency(frequency: Option<Count>, at: &Field) -> Checked<u64> {
    frequency.unwrap_or(Count(QUARTERLY)).within([1, 52], at)
}

impl Credit {
    /// The hazard rates at which each swap, from the shortest on, is worth nothing.
    pub fn bootstrap(
        quotes: &[CdsQuote],
        recovery: Checked<f64>,
        frequency: Checked<u64>,
        rates: Checked<&Rates>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Self> {
        let count = quotes.len();
        at.require(
            (1..=MAX_QUOTES).contains(&count),
            format_args!("must have from 1 to {MAX_QUOTES} quotes, not {count}"),
        )?;
        let quotes = at.each(quotes, |quote, at| {
            let spread = at.at("spread").rate(quote.spread, [0.0, 100.0]);
            let field = at.at("tenor");
            let tenor = today.years(&quote.tenor, &field)?;
            field.require(tenor >= 1e-6, "must be after today")?;
            field.require(
                (1e-30..1e30).contains(&rates?.discount(tenor)),
                "is too far out for this curve (rates are decimals: 0.05 is 5%)",
            )?;
            Ok((tenor, spread?))
        });
        let quotes = borrowed(&quotes)?;
        let frequency = frequency? as f64;
        let rates = rates?;
        let mut credit = Self { recovery: recovery?, steps: Vec::new() };
        for index in rising_order(quotes, |&(tenor, _)| tenor) {
            let at = at.at(index);
            let (tenor, spread) = quotes[index];
            at.at("tenor").require(
                credit.steps.last().is_none_or(|&(before, _)| before < tenor),
                "is the tenor of another quote too",
            )?;
            // Periods that end by the last tenor do not depend on the new rate.
            let known = credit.steps.last().map_or(0.0, |&(before, _)| before);
            let (open, settled): (Vec<_>, Vec<_>) =
                periods(tenor, frequency).partition(|&[_, end]| end > known);
            let settled = credit.legs(settled, rates);
            let par_at = |rate: f64| {
                let steps = credit.steps.iter().copied().chain([(tenor, rate)]).collect();
                let [protection, annuity] =
                    Self { steps, ..credit }.legs(open.iter().copied(), rates);
                (protection + settled[0]) / (annuity + settled[1])
            };
            let [least, most] = HAZARDS.map(par_at);
            let field = at.at("spread");
            let [low, high] = [least, most].map(Shown::roughly);
            field.require(spread >= least * (1.0 - 1e-12), format_args!("needs a negative hazard rate: after the shorter quotes it must be at least {low}"))?;
            field.require(spread <= most, format_args!("is more than any hazard rate gives: it must be under {high} (0.01 is 100 basis points)"))?;
            let ln_rate = invert([0.0, HAZARDS[1].ln_1p()], spread, 1e-16, |x| par_at(x.exp_m1()));
            credit.steps.push((
                tenor,
                ln_rate
                    .ok_or_else(|| field.refuse("could not be solved for a hazard rate"))?
                    .exp_m1(),
            ));
        }
        Ok(credit)
    }

    pub fn par_spread(&self, tenor: f64, frequency: f64, rates: &Rates) -> f64 {
        let [protection, annuity] = self.legs(periods(tenor, frequency), rates);
        protection / annuity
    }

    /// The protection and the annuity over periods that follow one another. Default, and the premium
    /// accrued to it, fall in the middle of each.
    fn legs(&self, periods: impl IntoIterator<Item = [f64; 2]>, rates: &Rates) -> [f64; 2] {
        let (mut protection, mut annuity, mut spent) = (0.0, 0.0, None);
        for [start, end] in periods {
            let before = spent.unwrap_or_else(|| self.integral(0.0, start));
            let within = self.integral(start, end);
            let defaulted =
                -(-before).exp() * (-within).exp_m1() * rates.discount(0.5 * (start + end));
            protection += (1.0 - self.recovery) * defaulted;
            annuity +=
                (end - start) * ((-before - within).exp() * rates.discount(end) + 0.5 * defaulted);
            spent = Some(before + within);
        }
        [protection, annuity]
    }

    fn integral(&self, from: f64, to: f64) -> f64 {
        let last = self.steps.len() - 1;
        let (mut total, mut start) = (0.0, from);
        for index in self.steps[..last].partition_point(|&(end, _)| end <= from)..=last {
            let (end, rate) = self.steps[index];
            let end = if index == last { to } else { end.min(to) };
            (total, start) = (total + rate * (end - start).max(0.0), end);
            if end == to {
                break;
            }
        }
        total
    }

    /// For each step of the hazard rate, the time spent in it up to `time`.
    pub fn times_in_steps(&self, time: f64) -> Vec<f64> {
        let starts = || {
            [0.0].into_iter().chain(self.steps.iter().map(|&(end, _)| end)).take(self.steps.len())
        };
        zip(starts(), starts().skip(1).chain([f64::INFINITY]))
            .map(|(start, end)| (end.min(time) - start).max(0.0))
            .collect()
    }

    pub fn survival(&self, time: f64) -> f64 {
        (-self.integral(0.0, time)).exp()
    }

    pub fn default_between(&self, from: f64, to: f64) -> f64 {
        -self.survival(from) * (-self.integral(from, to)).exp_m1()
    }

    pub fn steps(&self) -> &[(f64, f64)] {
        &self.steps
    }
}

/// The premium periods, in order of time. They count back from the tenor, so the first may be short.
fn periods(tenor: f64, frequency: f64) -> impl Iterator<Item = [f64; 2]> {
    (0..(tenor * frequency - 1e-9).ceil() as usize).rev().map(move |period| {
        let end = tenor - period as f64 / frequency;
        [(end - 1.0 / frequency).max(0.0), end]
    })
}

impl From<&Credit> for CreditSpec {
    fn from(credit: &Credit) -> Self {
        let (times, rates) =
            credit.steps.iter().map(|&(time, rate)| (Time::Years(time), rate)).unzip();
        Self {
            recovery: credit.recovery,
            hazard: Some(HazardSpec::Steps(HazardSteps { times, rates })),
            cds: None,
        }
    }
}
