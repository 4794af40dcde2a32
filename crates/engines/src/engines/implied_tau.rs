//! The dependence at which a trade is worth its quote.
//!
//! Every family rises in concordance with Kendall's tau, so every payoff but the spread digital
//! has a price monotone in tau. The spread digital's is scanned for turns.

use std::f64::consts::FRAC_PI_2;

use super::PriceRange;
use crate::base::{Accuracy, AccuracyWarning, Context, Pointer, Price, Result, parallel};
use crate::copulas::{CopulaSpec, Joint};
use crate::math::Estimate;
use crate::math::minimize::minimize;
use crate::math::roots::{self, Point};
use crate::quotes::{Implied, Status};

const TAU_TOLERANCE: f64 = 1e-12;
const MEASURED_TAU_ERROR: f64 = 1e-5;
const SCAN_INTERVALS: usize = 32;
const SCAN_SCALES: i32 = 8;
const MAX_PROBES: usize = 20;

/// The price's slope is measured over this much correlation on each side of a solution.
const SLOPE_STEP: f64 = 0.002;

/// A correlation is not reported if its quote leaves it more uncertain than this.
pub const LOOSEST_CORRELATION: f64 = 0.05;

pub struct Solution {
    pub found: Implied<Found>,
    /// The attainable prices of the position.
    pub price_range: PriceRange,
    /// The error of the position's price at the solution, if there is one.
    pub price_error: Accuracy,
}

pub struct Found {
    pub copula: Option<CopulaSpec>,
    pub kendall_tau: f64,
    /// sin(π tau / 2).
    pub correlation: f64,
    /// The error of the correlation.
    pub error: Accuracy,
    price_error: Accuracy,
    warning: Option<AccuracyWarning>,
}

pub fn correlation(tau: f64) -> f64 {
    (FRAC_PI_2 * tau).sin()
}

impl Solution {
    /// Names the copula that was found. `joint` is any member of its family.
    pub fn under(mut self, joint: &Joint, context: &Context) -> Result<Self> {
        if let Ok(found) = &mut self.found {
            let joint = joint.at_tau(found.kendall_tau, context)?;
            found.copula = joint.spec();
            if joint.parametric().is_none() {
                found.kendall_tau = joint.measured_tau();
                found.correlation = correlation(found.kendall_tau);
                found.error = found.error.widened(MEASURED_TAU_ERROR);
            }
        }
        Ok(self)
    }

    pub fn warn(&self, pointer: Pointer, context: &Context) {
        if let Ok(Found { warning: Some(warning), .. }) = self.found {
            warning.warn(pointer, context);
        }
    }
}

/// The price of one unit of a contract, as a function of Kendall's tau.
pub struct PriceByTau<'a> {
    pub range: [f64; 2],
    /// Whether the price may be non-monotone in tau.
    pub turns: bool,
    /// The method's value with its numerical noise only, which excludes the error of an approximation.
    pub value: &'a (dyn Fn(f64) -> Result<Estimate> + Sync),
    /// The price as its route would report it.
    pub reported: &'a (dyn Fn(f64) -> Result<(Price, Option<AccuracyWarning>)> + Sync),
}

type Sample = (f64, Estimate);

impl PriceByTau<'_> {
    fn at(&self, tau: f64) -> Result<Estimate> {
        (self.value)(tau)
    }

    /// `quote` is the price of the position, quantity included.
    pub fn solve(&self, quote: f64, quantity: f64) -> Result<Solution> {
        let samples = self.samples()?;
        let values = || samples.iter().map(|(_, price)| price.value);
        let extremes =
            [values().fold(f64::INFINITY, f64::min), values().fold(f64::NEG_INFINITY, f64::max)];
        let misses = |side: f64| {
            samples.iter().all(|(_, price)| {
                side * (quote - quantity * price.value) > quantity.abs() * price.error
            })
        };
        let found = if misses(-1.0) {
            Err(Status::BelowRange)
        } else if misses(1.0) {
            Err(Status::AboveRange)
        } else if quantity == 0.0 {
            Err(Status::NotIdentifiable)
        } else {
            let root = self.only_root(&samples, quote / quantity)?;
            root.map(|tau| self.appraise(tau, quote / quantity))
                .transpose()?
                .flatten()
                .ok_or(Status::NotIdentifiable)
        };
        let price_error =
            found.as_ref().map(|found| found.price_error.scaled(quantity)).unwrap_or_default();
        Ok(Solution { found, price_error, price_range: PriceRange::between(extremes, quantity) })
    }

    /// Prices at rising taus, between any two of which the price is monotone.
    fn samples(&self) -> Result<Vec<Sample>> {
        let [low, high] = self.range;
        let mut taus = vec![low, high];
        if self.turns {
            let even =
                (1..SCAN_INTERVALS).map(|i| low + (high - low) * i as f64 / SCAN_INTERVALS as f64);
            // Towards a Fréchet bound the price can turn at any scale.
            let edge = (1..=SCAN_SCALES)
                .map(|i| 1.0 - 0.025 * 0.25f64.powi(i))
                .flat_map(|tau| [-tau, tau]);
            taus.extend(even.chain(edge.filter(|tau| (low..high).contains(tau))));
            taus.sort_by(f64::total_cmp);
        }
        let sample = |&tau: &f64| Ok((tau, self.at(tau)?));
        let mut samples: Vec<Sample> = parallel::try_map(taus.iter(), sample)?;
        let mut turns = Vec::new();
        for &[(from, before), (middle, price), (to, after)] in samples.array_windows() {
            let (rise, fall) = (price.value - before.value, price.value - after.value);
            if rise * fall > 0.0 && rise.abs().max(fall.abs()) > 2.0 * price.error {
                let turn = minimize([from, to], middle, 1e-6 * (to - from), |tau| {
                    self.at(tau).map(|price| -rise.signum() * price.value)
                })?;
                turns.push((turn.point.x, self.at(turn.point.x)?));
            }
        }
        samples.extend(turns);
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(samples)
    }

    /// The tau at which the price equals `target`, if there is exactly one.
    fn only_root(&self, samples: &[Sample], target: f64) -> Result<Option<f64>> {
        let is_clear = |(_, price): &&Sample| (price.value - target).abs() > price.error;
        let clear: Vec<Point> = samples
            .iter()
            .filter(is_clear)
            .map(|&(x, price)| Point { x, y: price.value - target })
            .collect();
        let brackets: Vec<&[Point; 2]> =
            clear.array_windows().filter(|[a, b]| (a.y < 0.0) != (b.y < 0.0)).collect();
        let ends: Vec<f64> = [samples.first(), samples.last()]
            .into_iter()
            .flatten()
            .filter(|end| !is_clear(end))
            .map(|end| end.0)
            .collect();
        match (brackets.as_slice(), ends.as_slice()) {
            ([], &[end]) => Ok(Some(end)),
            (&[&bracket], []) => roots::bracketed(bracket, TAU_TOLERANCE, |tau| {
                let price = self.at(tau)?;
                let miss = price.value - target;
                Ok(if miss.abs() < 1e-3 * price.error { 0.0 } else { miss })
            }),
            _ => Ok(None),
        }
    }

    /// Converts the error of the price into an error of the correlation.
    fn appraise(&self, tau: f64, target: f64) -> Result<Option<Found>> {
        let centre = self.at(tau)?;
        let miss = (centre.value - target).abs();
        let noise = centre.error + miss;
        let mut slope = self.least_change(tau, centre.value, SLOPE_STEP)? / SLOPE_STEP;
        // Where the price flattens out, this slope overstates how well it fixes the correlation. So the slope is
        // checked over the distance that it claims to resolve.
        for _ in 0..MAX_PROBES {
            if noise >= LOOSEST_CORRELATION * slope {
                break;
            }
            let probe = 2.0 * noise / slope + 4.0 * f64::EPSILON;
            if self.least_change(tau, centre.value, probe)? > noise {
                let (price, warning) = (self.reported)(tau)?;
                let error = price.error().widened(miss).scaled(1.0 / slope).widened(f64::EPSILON);
                let correlation = correlation(tau);
                return Ok(Some(Found {
                    copula: None,
                    kendall_tau: tau,
                    correlation,
                    error,
                    price_error: price.error(),
                    warning,
                }));
            }
            slope /= 8.0;
        }
        Ok(None)
    }

    /// The smaller of the changes in `price` when the correlation moves by `step` either way.
    fn least_change(&self, tau: f64, price: f64, step: f64) -> Result<f64> {
        let [low, high] = self.range.map(correlation);
        let neighbours = [-step, step].map(|step| correlation(tau) + step);
        let mut within = neighbours.into_iter().filter(|moved| (low..=high).contains(moved));
        within.try_fold(f64::INFINITY, |least, moved| {
            Ok(least.min((self.at(moved.asin() / FRAC_PI_2)?.value - price).abs()))
        })
    }
}
