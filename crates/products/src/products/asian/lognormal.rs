//! Asians on one lognormal underlying, without simulation.
//!
//! With Rₖ the log return up to fixing k, let Yₙ = Rₙ and Yₖ = Rₖ + ln(1 + exp Yₖ₊₁). The sum of the fixings is then
//! exp Y₁ (Carverhill and Clewlow 1990). Each density is carried by the trapezoid rule, whose error for a normal kernel
//! falls as exp(−2π² (deviation / spacing)²), and Black's formula takes the last step.

use std::f64::consts::PI;
use std::iter::zip;

use super::Asian;
use crate::base::{Context, Result};
use crate::math::elementary::{exp, ln, softplus};
use crate::math::simd::{Column, INDICES, WIDTH, lanes};
use crate::math::{Estimate, normal};
use crate::quotes::{Claim, OptionType, black};

/// The spacing of the nodes, in deviations of the narrowest thing that they integrate, and the error that it leaves.
const SPACING: f64 = 0.8;
const ERROR_OF_RULE: f64 = 4e-14;

/// A return reaches this many deviations, and a node with less mass than `LEAST_MASS` is dropped.
const REACH: f64 = 8.0;
const LEAST_MASS: f64 = 1e-15;

/// The recursion is used if no return but the first has under this share of the largest deviation. The first counts as
/// at least `NARROWEST` of the second.
const MOST_UNEVEN: f64 = 1.0 / 30.0;
const NARROWEST: f64 = 1.0 / 300.0;

/// The mean of a price at a fixing, and the variance of its log.
#[derive(Clone, Copy)]
pub struct Fixing {
    pub forward: f64,
    pub variance: f64,
}

/// The law of the sum of some fixings, as a mixture of lognormal laws with one variance.
pub struct SumLaw {
    forwards: Column,
    masses: Column,
    variance: f64,
    /// The error of an option on the sum.
    error: f64,
}

impl SumLaw {
    pub fn new(fixings: &[Fixing], context: &Context) -> Result<Self> {
        let deviation = |k: usize| {
            (fixings[k].variance - k.checked_sub(1).map_or(0.0, |before| fixings[before].variance))
                .max(1e-18)
                .sqrt()
        };
        // The log of the sum of the fixings from k on, over fixing k.
        let (mut logs, mut masses) = (vec![0.0], vec![1.0]);
        let mut unresolved: f64 = 0.0;
        for k in (1..fixings.len()).rev() {
            context.poll()?;
            let own = deviation(k);
            let next = deviation(k - 1).max(NARROWEST * own);
            let spacing = SPACING * own * next / own.hypot(next);
            // The first return may be too narrow for the nodes, and ln(1 + exp y) has poles π off the real line.
            let of_first = if next > deviation(k - 1) { spacing * spacing / own } else { 0.0 };
            unresolved += of_first + (-2.0 * PI * PI / spacing).exp();
            let drift = (fixings[k].forward / fixings[k - 1].forward).ln() - 0.5 * own * own;
            let low = logs[0] + drift - REACH * own;
            let blocks = ((2.0 * REACH + own) * own / spacing / WIDTH as f64).ceil() as usize;
            let mut spread =
                vec![
                    0.0;
                    ((logs[logs.len() - 1] - logs[0]) / spacing) as usize + blocks * WIDTH + 1
                ];
            for (log, mass) in zip(&logs, &masses) {
                let first = ((log - logs[0]) / spacing) as usize;
                let (height, step) = (mass * spacing / own * normal::density(0.0), spacing / own);
                for (block, totals) in spread[first..].chunks_mut(WIDTH).take(blocks).enumerate() {
                    let start =
                        (low + (first + block * WIDTH) as f64 * spacing - log - drift) / own;
                    let indices = INDICES;
                    let added = lanes!(|indices| height
                        * exp(-0.5 * (start + step * indices) * (start + step * indices)));
                    zip(totals, added).for_each(|(total, added)| *total += added);
                }
            }
            let node = |index: usize| low + index as f64 * spacing;
            let typical = logs[logs.len() / 2] + drift;
            let counts = |&index: &usize| {
                spread[index] > LEAST_MASS * (typical - node(index)).min(0.0).exp()
            };
            let kept = (0..spread.len()).find(counts).unwrap_or(0)
                ..=(0..spread.len()).rfind(counts).unwrap_or(0);
            logs = Column::new(&Vec::from_iter(kept.clone().map(node)))
                .map(|y| lanes!(|y| softplus(y)))
                .values()
                .to_vec();
            masses = spread[kept].to_vec();
        }
        let first = fixings.first().copied().unwrap_or(Fixing { forward: 0.0, variance: 0.0 });
        let forwards = Vec::from_iter(logs.iter().map(|log| first.forward * log.exp()));
        let exact: f64 = fixings.iter().map(|fixing| fixing.forward).sum();
        let missed =
            zip(&forwards, &masses).map(|(forward, mass)| forward * mass).sum::<f64>() - exact;
        let error = missed.abs() + (ERROR_OF_RULE + unresolved) * exact;
        Ok(Self {
            forwards: Column::new(&forwards),
            masses: Column::new(&masses),
            variance: first.variance,
            error,
        })
    }

    fn price(&self, option: OptionType, strike: f64) -> Estimate {
        let (sign, deviation) = (option.sign(), self.variance.sqrt().max(1e-15));
        let per_strike = strike.max(f64::MIN_POSITIVE).recip();
        let price = self.forwards.sum_with(&self.masses, |forward, mass| {
            lanes!(|forward, mass| {
                let score =
                    ln((forward * per_strike).clamp(1e-300, 1e300)) / deviation + 0.5 * deviation;
                let [first, second] =
                    [normal::limited(sign * score), normal::limited(sign * (score - deviation))];
                mass * sign * (forward * normal::cdf(first) - strike * normal::cdf(second))
            })
        });
        Estimate::new(price, self.error + 8.0 * f64::EPSILON * strike.abs())
    }
}

impl Asian {
    /// Whether the recursion is affordable, which very uneven fixings would prevent.
    pub fn has_formula(&self) -> bool {
        let gaps = || self.to_come().array_windows().map(|[from, to]| to - from);
        self.is_geometric
            || gaps().fold(f64::INFINITY, f64::min)
                >= MOST_UNEVEN.powi(2) * gaps().fold(0.0, f64::max)
    }

    pub fn needs_sum(&self) -> bool {
        !self.is_geometric && !self.to_come().is_empty()
    }

    /// The undiscounted value. `sum` is the law of the sum of these fixings, if it [`Self::needs_sum`].
    pub fn lognormal_value(&self, fixings: &[Fixing], sum: Option<&SumLaw>) -> Estimate {
        let (weight, count) = (self.weights[0], self.count());
        if let Some(sum) = sum.filter(|_| self.needs_sum()) {
            let strike = (self.strike * count - self.known()) / weight;
            return sum.price(self.option.on_multiple(weight), strike) * (weight.abs() / count);
        }
        let log_mean = |fixing: &Fixing| (weight * fixing.forward).ln() - 0.5 * fixing.variance;
        let mean = (self.known() + fixings.iter().map(log_mean).sum::<f64>()) / count;
        // A fixing's variance is its covariance with each later one.
        let covariances = fixings
            .iter()
            .rev()
            .enumerate()
            .map(|(later, fixing)| (2 * later + 1) as f64 * fixing.variance);
        let variance = covariances.sum::<f64>() / (count * count);
        let forward = if self.is_geometric { (mean + 0.5 * variance).exp() } else { mean };
        let price =
            black::value(Claim::european(self.option, self.strike), forward, 1.0, variance.sqrt())
                .price;
        price.widened(4.0 * f64::EPSILON * count * forward.abs())
    }
}
