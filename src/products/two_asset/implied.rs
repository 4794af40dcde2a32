//! The dependence at which a trade is worth its quote.
//!
//! Every family rises in concordance with Kendall's tau, so every payoff but the spread digital
//! has a price monotone in tau. The spread digital's is scanned for turns.

use std::f64::consts::FRAC_PI_2;

use rayon::prelude::*;

use super::market::Slice;
use super::quadrature::Tolerance;
use super::trade::Payoff;
use super::{Contract, Market, Method, MethodSpec, kirk};
use crate::base::{Accuracy, Context, Result};
use crate::copulas::{Copula, Shape};
use crate::market::{Implied, Status};
use crate::math::Estimate;
use crate::math::minimize::minimize;
use crate::math::roots::{self, Point};
use crate::products::{Doubt, PriceRange, Trade, by_expiry, in_request_order, trade_pointer};

const TAU_TOLERANCE: f64 = 1e-12;
const SCAN_INTERVALS: usize = 32;
const SCAN_SCALES: i32 = 8;
const MAX_PROBES: usize = 20;

/// The price's slope is measured over this much correlation on each side of a solution.
const SLOPE_STEP: f64 = 0.002;

/// A correlation that its quote fixes no better than this is not reported.
const LOOSEST_CORRELATION: f64 = 0.05;

pub struct Solution {
    pub found: Implied<Found>,
    /// The attainable prices of the position.
    pub price_range: PriceRange,
    tolerance: f64,
}

pub struct Found {
    pub copula: Copula,
    pub kendall_tau: f64,
    /// sin(π tau / 2).
    pub correlation: f64,
    /// Of the correlation.
    pub error: Accuracy,
    doubt: Option<Doubt>,
}

/// `quotes` are the prices of the positions, quantity included.
pub fn imply(
    market: &Market,
    shape: &Shape,
    trades: &[Trade<Contract>],
    quotes: &[f64],
    method: Method,
    context: &Context,
) -> Result<(Vec<Solution>, MethodSpec)> {
    let solve_expiry = |places: &Vec<usize>| {
        let slice = market.at(trades[places[0]].expiry, &context.aside())?;
        let solve = |&place: &usize| {
            let Trade { contract, quantity, .. } = trades[place];
            let curve =
                PriceByTau { slice: &slice, shape, contract, method, context: context.aside() };
            let solution = curve.solve(quotes[place], quantity)?;
            context.advance(1, trades.len()).map(|()| solution)
        };
        places.par_iter().map(solve).collect()
    };
    let expiries = by_expiry(trades);
    let solved: Vec<Vec<Solution>> =
        expiries.par_iter().map(solve_expiry).collect::<Result<_>>()?;
    let solutions = in_request_order(expiries.concat(), solved.into_iter().flatten());
    market.warn_of_arbitrage(trades, &expiries, context);
    for (index, solution) in solutions.iter().enumerate() {
        if let Ok(Found { doubt: Some(doubt), .. }) = solution.found {
            doubt.warn(trade_pointer(index), context);
        }
    }
    let method =
        method.echo(solutions.iter().map(|solution| solution.tolerance).reduce(f64::max), context);
    Ok((solutions, method))
}

fn correlation(tau: f64) -> f64 {
    (FRAC_PI_2 * tau).sin()
}

/// The price of one unit of a contract, as a function of Kendall's tau.
struct PriceByTau<'a> {
    slice: &'a Slice,
    shape: &'a Shape,
    contract: Contract,
    method: Method,
    context: Context,
}

type Sample = (f64, Estimate);

impl PriceByTau<'_> {
    /// The method's own value, with its noise: Kirk's distance from the exact price is no noise.
    fn at(&self, tau: f64) -> Result<Estimate> {
        let (copula, contracts) = (self.shape.at_tau(tau), [self.contract]);
        if let Method::Kirk = self.method {
            return Ok(kirk::prices(self.slice, &copula, &contracts)[0]);
        }
        let (price, _) = self.method.prices(self.slice, &copula, &contracts, &self.context)?[0];
        Ok(Estimate::new(price.value(), price.error().value()))
    }

    fn solve(&self, quote: f64, quantity: f64) -> Result<Solution> {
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
        let [low, high] = self.shape.tau_range();
        let tolerance = Tolerance::Default.each(
            self.slice,
            &self.shape.at_tau(0.75 * high + 0.25 * low),
            &[self.contract],
        )[0];
        Ok(Solution { found, price_range: PriceRange::between(extremes, quantity), tolerance })
    }

    /// Prices at rising taus, between any two of which the price is monotone.
    fn samples(&self) -> Result<Vec<Sample>> {
        let [low, high] = self.shape.tau_range();
        let mut taus = vec![low, high];
        if self.contract.payoff == Payoff::SpreadDigital {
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
        let mut samples: Vec<Sample> = taus.par_iter().map(sample).collect::<Result<_>>()?;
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

    /// The tau at which the price is `target`, if there is exactly one.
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

    /// Turns the error of the price into that of the correlation.
    fn appraise(&self, tau: f64, target: f64) -> Result<Option<Found>> {
        let (copula, centre) = (self.shape.at_tau(tau), self.at(tau)?);
        let miss = (centre.value - target).abs();
        let noise = centre.error + miss;
        let mut slope = self.least_change(tau, centre.value, SLOPE_STEP)? / SLOPE_STEP;
        // That slope overstates what a price says where it flattens out, so it is tried at the
        // distance that it claims to resolve.
        for _ in 0..MAX_PROBES {
            if noise >= LOOSEST_CORRELATION * slope {
                break;
            }
            let probe = 2.0 * noise / slope + 4.0 * f64::EPSILON;
            if self.least_change(tau, centre.value, probe)? > noise {
                let (price, doubt) =
                    self.method.prices(self.slice, &copula, &[self.contract], &self.context)?[0];
                let error = price.error().widened(miss).scaled(1.0 / slope).widened(f64::EPSILON);
                let correlation = correlation(tau);
                return Ok(Some(Found { copula, kendall_tau: tau, correlation, error, doubt }));
            }
            slope /= 8.0;
        }
        Ok(None)
    }

    /// The smaller of the changes in `price` when the correlation moves by `step` either way.
    fn least_change(&self, tau: f64, price: f64, step: f64) -> Result<f64> {
        let [low, high] = self.shape.tau_range().map(correlation);
        let neighbours = [-step, step].map(|step| correlation(tau) + step);
        let mut within = neighbours.into_iter().filter(|moved| (low..=high).contains(moved));
        within.try_fold(f64::INFINITY, |least, moved| {
            Ok(least.min((self.at(moved.asin() / FRAC_PI_2)?.value - price).abs()))
        })
    }
}
