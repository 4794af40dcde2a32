//! The time steps, and all that is the same on every path.

use std::iter::zip;

use super::index_model::{Constituent, IndexModel};
use crate::base::{Context, Result, parallel};
use crate::engines::paths::{AssetStep, RateStep};
use crate::models::{LocalVolatility, Row};
use crate::quotes::Rates;

/// The range of the default number of steps per year. The rate is lowered to keep within `MOST_USUAL_STEPS` in all.
const USUAL_RATES: [f64; 2] = [50.0, 1000.0];
const MOST_USUAL_STEPS: f64 = 2000.0;

/// The range of the default number of steps to an expiry, and the error in volatility that they may cause.
const USUAL_STEPS: [f64; 2] = [16.0, 400.0];
const TOLERATED_BEND: f64 = 5e-4;

/// Euler steps of length h misprice a volatility σ(k) by about this times σ σ′² h, as measured on Guyon's index. The
/// default step keeps that error within `TOLERATED_ERROR`.
const ERROR_PER_ROUGHNESS: f64 = 0.1;
const TOLERATED_ERROR: f64 = 2e-4;

pub struct Date {
    pub time: f64,
    /// The log of each forward over its spot and, last, the target's.
    pub ln_growths: Vec<f64>,
    /// Each asset's share of the index's forward.
    pub shares: Vec<f64>,
    /// The fall of the target's log at this time, if it is an ex-date.
    pub drop: Option<f64>,
    /// Half the variance of the integral of the rate.
    pub convexity: f64,
    /// The discount factors in the currency of `rate` and in the target's currency.
    pub discounts: [f64; 2],
}

pub struct Step {
    pub length: f64,
    pub members: Vec<ConstituentStep>,
    pub target: Row,
    pub rate: Option<RateStep>,
}

pub struct ConstituentStep {
    pub volatility: Row,
    /// The mean of the asset's deterministic yield over the step.
    pub paid: f64,
    /// The drift correction that preserves the forward when the rate or the yield is random.
    pub convexity: f64,
    pub variance: Option<AssetStep>,
    pub yield_noise: Option<RateStep>,
}

pub struct Schedule {
    pub dates: Vec<Date>,
    pub steps: Vec<Step>,
}

/// The default number of steps per year, from how fast the volatilities change with the level.
pub fn usual_rate(locals: &[LocalVolatility], end: f64) -> u64 {
    let roughness = |local: &LocalVolatility, time: f64| {
        let spacing = 0.1 * local.deviation(time).clamp(1e-4, 1.0);
        let cells: Vec<[f64; 2]> =
            (-15..=15).map(|i| [(spacing * f64::from(i)).exp(); 2]).collect();
        let variances = local.variances([0.5 * time, time], &cells);
        let of_cell = |[low, high]: &[f64; 2]| {
            (0.5 * (low + high)).sqrt() * ((high.sqrt() - low.sqrt()) / spacing).powi(2)
        };
        variances.array_windows().map(of_cell).fold(0.0, f64::max)
    };
    let of_smiles =
        locals.iter().flat_map(|local| [0.5, 1.0].map(|share| roughness(local, share * end)));
    let worst = of_smiles.fold(0.0, f64::max);
    let rate =
        (ERROR_PER_ROUGHNESS * worst / TOLERATED_ERROR).clamp(USUAL_RATES[0], USUAL_RATES[1]);
    10 * (0.1 * rate.min(MOST_USUAL_STEPS / end)).ceil() as u64
}

/// The steps that an expiry needs by default. With n of them an Euler path loses 1/n of its skew, and
/// a variance factor with the squared variation c adds 3c/n to its kurtosis.
pub fn usual_steps(market: &IndexModel, locals: &[LocalVolatility], expiry: f64) -> f64 {
    let skew = |local: &LocalVolatility| {
        let ten_delta = 1.3 * local.deviation(expiry).min(1.0);
        let wings = local.variances([0.0, expiry], &[-ten_delta, ten_delta].map(|k| [k.exp(); 2]));
        // Implied volatility has half the slope of local volatility.
        0.25 * (wings[0].sqrt() - wings[1].sqrt()).abs()
    };
    let kurtosis = |(member, local): (&Constituent, &LocalVolatility)| {
        Some(
            local.deviation(expiry) / expiry.sqrt() * member.variance?.squared_variation(expiry)
                / 8.0,
        )
    };
    let bends = locals.iter().map(skew).chain(zip(&market.members, locals).filter_map(kurtosis));
    (bends.fold(0.0, f64::max) / TOLERATED_BEND).clamp(USUAL_STEPS[0], USUAL_STEPS[1])
}

/// Pairs each of the `stops` with its number of steps since the previous stop. The number is even, so that a coarser
/// path can share the stops. `least` gives the steps that a stop needs since today.
pub fn stretches(stops: &[f64], rate: u64, least: impl Fn(f64) -> f64) -> Vec<(f64, usize)> {
    let stretch = |(start, &end): (f64, &f64)| {
        let steps = (rate as f64 * (end - start)).max(least(end) * (1.0 - start / end));
        (end, 2 * (0.5 * steps - 1e-9).ceil().max(1.0) as usize)
    };
    [0.0].iter().chain(stops).copied().zip(stops).map(stretch).collect()
}

pub fn times(stretches: &[(f64, usize)]) -> Vec<f64> {
    let mut times = vec![0.0];
    for &(end, count) in stretches {
        let start = times[times.len() - 1];
        times.extend(
            (1..count).map(|i| start + (end - start) * i as f64 / count as f64).chain([end]),
        );
    }
    times
}

fn convexity(noise: Option<&Rates>, time: f64) -> f64 {
    noise.map_or(0.0, |noise| noise.mean_integral(time))
}

impl Date {
    pub fn new(market: &IndexModel, time: f64) -> Self {
        let all_at_expiry: Vec<_> =
            market.underlyings().iter().map(|asset| asset.forwards.at_expiry(time)).collect();
        let forwards: Vec<f64> = zip(&market.members, &all_at_expiry)
            .map(|(member, at_expiry)| member.share * at_expiry.growth)
            .collect();
        let index: f64 = forwards.iter().sum();
        let mut ln_growths: Vec<f64> =
            all_at_expiry.iter().map(|at_expiry| at_expiry.growth.ln()).collect();
        if !market.is_cross {
            ln_growths[forwards.len()] = index.ln();
        }
        Self {
            time,
            ln_growths,
            shares: forwards.iter().map(|forward| forward / index).collect(),
            drop: market.target.forwards.dividend_yield().drop_at(time),
            convexity: convexity(market.rate_noise.as_ref(), time),
            discounts: [all_at_expiry[0].discount, all_at_expiry[forwards.len()].discount],
        }
    }

    pub fn ln_growth_of_target(&self) -> f64 {
        self.ln_growths[self.shares.len()]
    }
}

impl Step {
    fn new(market: &IndexModel, locals: &[LocalVolatility], span @ [start, end]: [f64; 2]) -> Self {
        let length = (end - start).max(1e-100);
        let gained = |noise: &Option<Rates>| {
            convexity(noise.as_ref(), end) - convexity(noise.as_ref(), start)
        };
        let step_of = |noise: &Option<Rates>| RateStep::new(noise.as_ref()?, span);
        let member = |(member, local): (&Constituent, &LocalVolatility)| {
            let curve = member.asset.forwards.dividend_yield();
            ConstituentStep {
                volatility: local.row(span),
                paid: (curve.integral(end) - curve.integral(start)) / length,
                convexity: gained(&market.rate_noise) - gained(&member.yield_noise),
                variance: member.variance.map(|process| AssetStep::new(process, length)),
                yield_noise: step_of(&member.yield_noise),
            }
        };
        Self {
            length,
            members: zip(&market.members, locals).map(member).collect(),
            target: locals[market.members.len()].row(span),
            rate: step_of(&market.rate_noise),
        }
    }
}

impl Schedule {
    pub fn new(
        market: &IndexModel,
        locals: &[LocalVolatility],
        times: &[f64],
        context: &Context,
    ) -> Result<Self> {
        let step =
            |span: &[f64]| context.poll().map(|()| Step::new(market, locals, [span[0], span[1]]));
        Ok(Self {
            dates: times.iter().map(|&time| Date::new(market, time)).collect(),
            steps: parallel::try_map(times.windows(2), step)?,
        })
    }

    /// The index of the last date that is not after `time`.
    pub fn index_of(&self, time: f64) -> usize {
        self.dates.partition_point(|date| date.time <= time) - 1
    }
}
