//! Interest rate swaps, valued in closed form on the paths of the short rate.
//!
//! At a date every bond is exp(−B z) times a known amount, where z is the rate less its mean. A sum of
//! them is a series in z, so any number of payments costs a path one exponential. A floating coupon that
//! has fixed also depends on z at its fixing.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::ZEROS;
use super::account::SAME_TIME;
use super::schedule::{Schedule, Stop};
use crate::base::{Context, Result, parallel};
use crate::engines::Trade;
use crate::engines::swap::Swap;
use crate::math::elementary::exp;
use crate::math::simd::{WideBlock, update};
use crate::quotes::Rates;

/// A series is accurate to this fraction of its terms, out to `REACH` standard deviations of the rate.
const TRUNCATION: f64 = 1e-13;
const REACH: f64 = 7.0;

/// A bond at a time, over its forward, is exp(−B z) times this function of B.
fn convexity(rates: &Rates, time: f64) -> impl Fn(f64) -> f64 + use<> {
    let covariance = rates.noise.covariance_with_rate(time);
    let variance = rates.noise.variance([0.0, time]);
    move |duration| (-duration * (0.5 * duration * variance + covariance)).exp()
}

/// The stop at which a period fixes, and its bond's B and convexity there.
fn fixing_of([start, end]: [f64; 2], rates: &Rates, stops: &[f64]) -> (usize, f64, f64) {
    let duration = rates.noise.duration(end - start);
    let stop = stops.partition_point(|&stop| stop <= start + SAME_TIME) - 1;
    (stop, duration, convexity(rates, start.max(0.0))(duration))
}

/// exp(`growth` × the rate at a fixing − `centre` × z) times a polynomial in z.
struct Series {
    fixing: usize,
    growth: f64,
    centre: f64,
    coefficients: Vec<f64>,
}

/// The value of some swaps at one time, as a function of the rate.
#[derive(Default)]
pub struct Value(Vec<Series>);

impl Series {
    /// The series for `terms`, each an amount and its bond's B. It is accurate for |z| up to `reach`.
    fn new(fixing: usize, growth: f64, terms: &[[f64; 2]], reach: f64) -> Self {
        let [low, high] = [f64::min, f64::max]
            .map(|pick| terms.iter().map(|term| term[1]).reduce(pick).unwrap_or(0.0));
        let (centre, widest) = (0.5 * (low + high), 0.5 * (high - low) * reach);
        let sizes = (1..200).scan(1.0, |size, order| {
            Some(std::mem::replace(size, *size * widest / f64::from(order)))
        });
        let mut coefficients = vec![0.0; sizes.take_while(|&size| size > TRUNCATION).count()];
        let mut powers: Vec<f64> = terms.iter().map(|term| term[0]).collect();
        for (order, coefficient) in coefficients.iter_mut().enumerate() {
            *coefficient = powers.iter().sum();
            let per_order = 1.0 / (order + 1) as f64;
            powers
                .iter_mut()
                .zip(terms)
                .for_each(|(power, term)| *power *= (centre - term[1]) * per_order);
        }
        Self { fixing, growth, centre, coefficients }
    }
}

impl Value {
    /// Evaluates the swaps at `z`. `fixed` has the rate at each fixing so far.
    pub fn on(&self, z: &WideBlock, fixed: &[WideBlock]) -> WideBlock {
        let total = &mut { ZEROS };
        for &Series { fixing, growth, centre, ref coefficients } in &self.0 {
            let series = &mut { ZEROS };
            let then = fixed.get(fixing).unwrap_or(&ZEROS);
            coefficients
                .iter()
                .rev()
                .for_each(|&coefficient| update!(series, |z| series * z + coefficient));
            update!(total, |series, z, then| total + series * exp(growth * then - centre * z));
        }
        *total
    }

    /// The swaps' payments, by payment time. They depend only on the rate at the fixings.
    fn coupons(swaps: &[Trade<Swap>], rates: &Rates, stops: &[f64], end: f64) -> Vec<(f64, Self)> {
        let mut by_time = BTreeMap::<i64, (f64, BTreeMap<(usize, i64), [f64; 2]>)>::new();
        for Trade { contract: swap, quantity, .. } in swaps {
            for period in 1..swap.schedule.period_after(end + SAME_TIME) {
                let [start, time] = [period - 1, period].map(|k| swap.schedule.time(k));
                let terms = &mut by_time
                    .entry((time / SAME_TIME).round() as i64)
                    .or_insert((time, BTreeMap::new()))
                    .1;
                let mut add = |stop: usize, growth: f64, amount: f64| {
                    let term = terms
                        .entry((stop, (growth / SAME_TIME).round() as i64))
                        .or_insert([growth, 0.0]);
                    term[1] += quantity * swap.notional * amount;
                };
                let length = time - start;
                match swap.fixing.filter(|_| period == 1) {
                    Some(fixing) => add(0, 0.0, (fixing - swap.fixed_rate) * length),
                    None => {
                        let (stop, growth, bent) = fixing_of([start, time], rates, stops);
                        add(
                            stop,
                            growth,
                            rates.discount(start.max(0.0)) / rates.discount(time) / bent,
                        );
                        add(0, 0.0, -1.0 - swap.fixed_rate * length);
                    }
                }
            }
        }
        let series = |((fixing, _), [growth, amount]): (_, [f64; 2])| Series {
            fixing,
            growth,
            centre: 0.0,
            coefficients: vec![amount],
        };
        by_time
            .into_values()
            .map(|(time, terms)| (time, Self(terms.into_iter().map(series).collect())))
            .collect()
    }

    /// The swaps' value at each of the increasing `times`. `stops` are the schedule's fixings.
    fn through(
        swaps: &[Trade<Swap>],
        rates: &Rates,
        times: &[f64],
        stops: &[f64],
        context: &Context,
    ) -> Result<Vec<Self>> {
        let discounts: Vec<Vec<f64>> = swaps
            .iter()
            .map(|trade| {
                trade.contract.schedule.times().map(|time| rates.discount(time.max(0.0))).collect()
            })
            .collect();
        let at = |&now: &f64| {
            context.poll()?;
            let per_discount = 1.0 / rates.discount(now);
            let bent = convexity(rates, now);
            // Coupons that have fixed, by their stop and their length.
            let mut groups = BTreeMap::new();
            let mut known = Vec::new();
            for (Trade { contract: swap, quantity, .. }, discounts) in swaps.iter().zip(&discounts)
            {
                let bond = |i: usize, amount: f64| {
                    let duration = rates.noise.duration((swap.schedule.time(i) - now).max(0.0));
                    [
                        quantity
                            * swap.notional
                            * amount
                            * discounts[i]
                            * per_discount
                            * bent(duration),
                        duration,
                    ]
                };
                let next = swap.schedule.period_after(now + SAME_TIME);
                let last = swap.schedule.count();
                if next > last {
                    continue;
                }
                known.extend((next..=last).map(|i| bond(i, swap.bond_flow(i))));
                let start = swap.schedule.time(next - 1);
                if let Some(fixing) = swap.fixing.filter(|_| next == 1) {
                    known.push(bond(next, 1.0 + fixing * swap.schedule.accrual(next)));
                } else if start > now - SAME_TIME {
                    known.push(bond(next - 1, 1.0));
                } else {
                    let (stop, growth, bent) =
                        fixing_of([start, swap.schedule.time(next)], rates, stops);
                    let repaid = discounts[next - 1] / discounts[next] / bent;
                    groups
                        .entry((stop, (growth / SAME_TIME).round() as i64))
                        .or_insert((growth, Vec::new()))
                        .1
                        .push(bond(next, repaid));
                }
            }
            let reach = REACH * rates.noise.variance([0.0, now]).sqrt();
            let fixed = groups
                .into_iter()
                .map(|((stop, _), (growth, terms))| Series::new(stop, growth, &terms, reach));
            Ok(Self(fixed.chain([Series::new(0, 0.0, &known, reach)]).collect()))
        };
        parallel::try_map(times, at)
    }
}

/// Some swaps under one short rate.
pub struct Valued {
    /// Their value at each observation.
    pub values: Vec<Value>,
    /// Their payments in order of time, if collateral depends on them.
    coupons: Vec<(f64, Value)>,
}

impl Valued {
    pub fn new(
        swaps: &[Trade<Swap>],
        rates: &Rates,
        schedule: &Schedule,
        context: &Context,
    ) -> Result<Self> {
        let Schedule { observations, fixings, follows_payments, .. } = schedule;
        let end = if *follows_payments { observations[observations.len() - 1] } else { 0.0 };
        Ok(Self {
            values: Value::through(swaps, rates, observations, fixings, context)?,
            coupons: Value::coupons(swaps, rates, fixings, end),
        })
    }

    pub fn coupons_in(&self, step: [f64; 2]) -> &[(f64, Value)] {
        let [first, end] =
            step.map(|time| self.coupons.partition_point(|&(own, _)| own <= time + SAME_TIME));
        &self.coupons[first..end]
    }
}

/// The gross notional of the swaps.
pub fn gross(swaps: &[Trade<Swap>]) -> f64 {
    swaps.iter().map(|trade| (trade.quantity * trade.contract.notional).abs()).sum()
}

/// The swaps along a wide block of paths.
#[derive(Default)]
pub struct Held {
    /// The rate at each fixing so far.
    pub fixed: Vec<WideBlock>,
    /// Under each short rate: their value at the last observation.
    pub now: Vec<WideBlock>,
    /// Under each short rate: their value at the last date, and when that date's collateral was called.
    pub values: Vec<[WideBlock; 2]>,
    /// Earlier values that collateral still depends on, with their observations.
    earlier: VecDeque<(usize, Vec<WideBlock>)>,
}

impl Held {
    /// `swaps` has their values at each observation, under each short rate.
    pub fn pass(&mut self, stop: Stop, z: &WideBlock, swaps: &[Arc<Valued>], schedule: &Schedule) {
        self.fixed.extend((stop.is_fixing && !swaps.is_empty()).then_some(*z));
        let Some(observation) = stop.observation.filter(|_| !swaps.is_empty()) else { return };
        self.now = swaps.iter().map(|swaps| swaps.values[observation].on(z, &self.fixed)).collect();
        let now = &self.now;
        self.earlier.extend(stop.is_called_on.then(|| (observation, now.clone())));
        if let Some(call) = stop.date.map(|date| schedule.calls[date]) {
            while self.earlier.pop_front_if(|(kept, _)| *kept < call).is_some() {}
            let called = self.earlier.front().map_or(now, |(_, called)| called);
            self.values = now.iter().zip(called).map(|(now, called)| [*now, *called]).collect();
        }
    }
}
