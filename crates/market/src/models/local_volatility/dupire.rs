//! The local volatility that reproduces another model's smile.
//!
//! The smile is sampled at times that rise geometrically, and total variance is taken to be linear between them.
//! Dupire's formula is then its slope in time over the density factor (Gatheral 2006, eq. 1.10), which unlike the
//! formula in prices stays well conditioned in the wings.

use std::iter::zip;

use rayon::prelude::*;

use super::{Evolved, LocalVolatility, Period};
use crate::base::{Context, Error, Result, Shown};
use crate::math::{Estimate, lagrange, normal, sorted_distinct};
use crate::models::{Asset, quoting};
use crate::quotes::smile::density_factor;
use crate::quotes::{Convention, ExpiryData, OptionType};

/// The latest time of the first sample, and the largest ratio between successive sample times.
const FIRST_TIME: f64 = 1e-3;
const TIME_RATIO: f64 = 1.15;

/// Strikes are even in asinh(k / scale): the step, and how many on each side at most.
const SPACING: f64 = 0.125;
const STRIKES_A_SIDE: i32 = 44;

/// A sample ends where Black's d is this far out. Beyond it the local volatility is flat.
const LAST_SCORE: f64 = 6.0;

const STENCIL: usize = 6;

/// Where a smile has arbitrage or jumps, the variance is kept within these multiples of the at-the-money variance.
const VARIANCE_RANGE: [f64; 2] = [1e-4, 900.0];

/// The tolerated error in implied volatility, from the 10-delta put to the 10-delta call.
const TOLERATED_MISS: f64 = 1e-3;

/// Total variance by k, at one time.
struct Sample {
    time: f64,
    /// The total variance at the money.
    level: f64,
    ks: Vec<f64>,
    variances: Vec<f64>,
}

impl Sample {
    fn new(asset: &Asset, time: f64, context: &Context) -> Result<Self> {
        context.poll()?;
        let (model, at_expiry) = (asset.model.as_ref(), asset.forwards.at_expiry(time));
        let volatility = quoting::at_the_money(model, &at_expiry, context)?.ok_or_else(|| {
            let label = asset.label();
            let time = Shown::roughly(time);
            Error::invalid(asset.pointer, format!("has no local volatility: {label} has no Black volatility at the money at time {time}"))
        })?;
        let level = volatility.value.powi(2) * time;
        let k = |i: i32| 0.7 * level.sqrt().min(1.0) * (SPACING * f64::from(i)).sinh();
        let ks: Vec<f64> = (-STRIKES_A_SIDE..=STRIKES_A_SIDE).map(k).collect();
        let strikes: Vec<f64> = ks.iter().map(|k| at_expiry.forward * k.exp()).collect();
        let found = quoting::volatilities(model, &at_expiry, &strikes, context)?;
        let variance = |i: usize| {
            let sharp = found[i].filter(|found| found.error < 1e-6 * found.value)?;
            let variance = sharp.value.powi(2) * time;
            (ks[i].abs() - 0.5 * variance < LAST_SCORE * variance.sqrt()).then_some(variance)
        };
        let money = STRIKES_A_SIDE as usize;
        let first = (0..=money).rev().take_while(|&i| variance(i).is_some()).last();
        let variances: Vec<f64> = (first.unwrap_or(money)..ks.len()).map_while(variance).collect();
        Ok(match first {
            Some(first) => {
                Self { time, level, ks: ks[first..][..variances.len()].to_vec(), variances }
            }
            None => Self { time, level, ks: vec![0.0], variances: vec![level] },
        })
    }

    /// The total variance and two derivatives.
    fn at(&self, k: f64) -> [f64; 3] {
        lagrange::weights(&self.ks, k, STENCIL).fold([0.0; 3], |total, (i, weights)| {
            std::array::from_fn(|order| total[order] + weights[order] * self.variances[i])
        })
    }

    /// The local volatility between an earlier sample, or else today, and this one.
    fn period(&self, earlier: Option<&Self>) -> Period {
        let ends = |sample: &Self| [sample.ks[0], sample.ks[sample.ks.len() - 1]];
        let [low, high] = ends(earlier.unwrap_or(self));
        let halves = self.ks.array_windows().map(|[a, b]| 0.5 * (a + b));
        let ks = self.ks.iter().copied().chain(halves).filter(|k| (low..=high).contains(k));
        let mut ks = sorted_distinct(ks);
        ks.dedup_by_key(|k| k.exp());
        let span = self.time - earlier.map_or(0.0, |earlier| earlier.time);
        let [least, most] = VARIANCE_RANGE.map(|multiple| multiple * self.level / self.time);
        let volatility = |&k: &f64| {
            let before = earlier.map_or([0.0; 3], |earlier| earlier.at(k));
            let after = self.at(k);
            let [w, slope, bend] =
                std::array::from_fn(|order| 0.5 * (before[order] + after[order]));
            let factor = density_factor(k, [w, slope, bend, 0.0]).max(f64::MIN_POSITIVE);
            ((after[0] - before[0]) / span / factor).max(least).min(most).sqrt()
        };
        Period {
            end: self.time,
            volatilities: ks.iter().map(volatility).collect(),
            moneyness: ks.iter().map(|k| k.exp()).collect(),
        }
    }
}

/// Times up to `horizon` that include those at which the smile's slope in time may jump.
fn sample_times(horizon: f64, kinks: Vec<f64>) -> Vec<f64> {
    let stops = sorted_distinct(kinks.into_iter().filter(|&kink| kink < horizon).chain([horizon]));
    let mut times = vec![FIRST_TIME.min(stops[0] / 64.0)];
    for stop in stops {
        let start = times[times.len() - 1];
        let count = ((stop / start).ln() / TIME_RATIO.ln()).ceil();
        times.extend((1..count as u32).map(|i| start * (stop / start).powf(f64::from(i) / count)));
        times.push(stop);
    }
    // Over a shorter period than this, the slope in time would be rounding.
    times.dedup_by(|next, kept| *next < *kept * (1.0 + 1e-6));
    times
}

impl LocalVolatility {
    /// The asset's own local volatility if it has one, or else Dupire's from its smiles up to `horizon`.
    pub fn of(asset: &Asset, horizon: f64, context: &Context) -> Result<Self> {
        if let Some(own) = asset.model.local_volatility(&asset.forwards) {
            return Ok(own);
        } else if horizon == 0.0 {
            return Ok(Self::Flat(0.0));
        }
        let times = sample_times(horizon, asset.model.kinks());
        let samples = times.par_iter().map(|&time| Sample::new(asset, time, context));
        // Collected whole, so that the fault reported does not depend on the threads.
        let samples: Vec<Sample> =
            samples.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
        let period = |i: usize| samples[i].period(i.checked_sub(1).map(|i| &samples[i]));
        Ok(Self::Implied((0..samples.len()).map(period).collect()))
    }
}

/// The most by which a local volatility misses a smile, from the 10-delta put to the 10-delta call.
#[derive(Clone, Copy, Default)]
pub struct Miss {
    pub expiry: f64,
    pub volatility: f64,
    /// The error in price, undiscounted and per unit of forward.
    pub price: f64,
}

impl Miss {
    /// Compares the law that a local volatility gives at one expiry with the asset's own smile.
    fn of(law: &Evolved, asset: &Asset, at_expiry: &ExpiryData, context: &Context) -> Result<Self> {
        let model = asset.model.as_ref();
        let [put, call] = [0.9, 0.1].map(|delta| {
            let flat = law.deviation * (0.5 * law.deviation - normal::quantile(delta));
            let found = quoting::at_delta(model, at_expiry, delta, context)?;
            Result::<_>::Ok(found.map_or(flat, |quote| quote.k()))
        });
        let (put, call) = (put?, call?);
        let ks: Vec<f64> = (0..=12).map(|i| put + (call - put) * f64::from(i) / 12.0).collect();
        let strikes: Vec<f64> = ks.iter().map(|k| at_expiry.forward * k.exp()).collect();
        let mut miss = Self { expiry: at_expiry.expiry, ..Self::default() };
        let prices = quoting::time_values(model, at_expiry, &strikes, context)?;
        for ((k, strike), own) in zip(zip(ks, strikes), prices) {
            let found = law.price(OptionType::out_of_the_money(0.0, k), k) * at_expiry.forward;
            let volatility = |price: Estimate| {
                Convention::Black.of_time_value(Estimate::new(price.value, 0.0), strike, at_expiry)
            };
            miss.price = miss.price.max((found - own).value.abs() / at_expiry.forward);
            if let (Ok(found), Ok(own)) = (volatility(found), volatility(own)) {
                miss.volatility = miss.volatility.max((found - own).value.abs());
            }
        }
        Ok(miss)
    }

    /// Like `of`, but starts from the local volatility. There is no miss if it is the asset's own.
    pub fn measure(
        local: &LocalVolatility,
        asset: &Asset,
        expiry: f64,
        context: &Context,
    ) -> Result<Self> {
        let is_own = asset.model.local_volatility(&asset.forwards).is_some();
        let law = (!is_own).then(|| local.evolve(expiry, 0.0, context)).transpose()?.flatten();
        law.map_or(Ok(Self { expiry, ..Self::default() }), |law| {
            Self::of(&law, asset, &asset.forwards.at_expiry(expiry), context)
        })
    }

    pub fn worst(misses: impl IntoIterator<Item = Self>) -> Self {
        misses.into_iter().max_by(|a, b| a.volatility.total_cmp(&b.volatility)).unwrap_or_default()
    }

    pub fn is_tolerated(self) -> bool {
        self.volatility <= TOLERATED_MISS
    }

    pub fn warn(self, asset: &Asset, context: &Context) {
        if !self.is_tolerated() {
            let [points, expiry] =
                [1e4 * self.volatility, self.expiry].map(|x| Shown::to_digits(x, 3));
            context.warn_at(asset.pointer, "smile_not_repriced", || {
                format!("between the 10-delta put and call, its local volatility misses its smile by up to {points} bp of volatility, at expiry {expiry}. A diffusion cannot follow jumps, mass below zero or arbitrage.")
            });
        }
    }
}
