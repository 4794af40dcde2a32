//! Interest rate swaps, valued in closed form on the paths of the short rate.
//!
//! At a date every bond is exp(−B z) times a known amount, where z is the rate less its mean. A sum of
//! them is a series in z, so any number of payments costs a path one exponential. A floating coupon that
//! has fixed also depends on z at its fixing.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use rayon::prelude::*;
use serde::Deserialize;
use utoipa::ToSchema;

use super::ZEROS;
use super::schedule::{Schedule, Stop};
use crate::base::{Checked, Context, Field, Result};
use crate::engines::Trade;
use crate::math::elementary::exp;
use crate::math::simd::{Sheaf, update};
use crate::math::sorted_distinct;
use crate::products::rates::Side;
use crate::quotes::{Rates, decayed};
use crate::time::{Clock, Time};

/// Times this close, in years, are one; and a first period shorter than this joins the next: a week.
const SAME_TIME: f64 = 1e-8;
const STUB: f64 = 0.02;

/// Paths stop at no more fixings than this. Beyond that, a fixing takes the rate of the stop before it.
const MAX_FIXINGS: usize = 800;

/// A series is good to this share of its terms, out to this many deviations of the rate.
const TRUNCATION: f64 = 1e-13;
const REACH: f64 = 7.0;

/// The series would lose its digits with the log of a bond more uncertain than this.
const MAX_DEVIATION: f64 = 4.0;

/// An interest rate swap, on the one curve that discounts.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
pub enum SwapTerms {
    /// Fixed against floating, both paid at the end of each period. Periods run back from the maturity: by
    /// calendar months if it is a date, and they then accrue ACT/365F. A payment on a date does not count in that date's exposure.
    Swap {
        /// Whether we pay or receive the fixed rate.
        side: Side,
        /// In currency.
        notional: f64,
        /// A decimal, simple over each period.
        fixed_rate: f64,
        /// When the first period starts; it may be in the past. Default: today, or with `current_fixing`, the
        /// start of the period that is running.
        start: Option<Time>,
        /// The last payment.
        maturity: Time,
        /// Payments a year, from 0.01 to 52.
        frequency: f64,
        /// The floating rate of a period that began before today.
        current_fixing: Option<f64>,
    },
}

/// For the payer, on the notional of its trade.
#[derive(Clone)]
pub struct Swap {
    notional: f64,
    fixed_rate: f64,
    /// The start of the first period that is not over, and each payment.
    times: Vec<f64>,
    /// The floating rate of that period, if it is known.
    fixing: Option<f64>,
}

impl SwapTerms {
    /// Gives the swap and its maturity in years.
    pub fn check(&self, rates: Checked<&Rates>, clock: &Clock, at: &Field) -> Checked<(Swap, f64)> {
        let &Self::Swap {
            side,
            notional,
            fixed_rate,
            ref start,
            ref maturity,
            frequency,
            current_fixing,
        } = self;
        let (notional, frequency) = (
            at.at("notional").amount(notional),
            at.at("frequency").within(frequency, [0.01, 52.0]),
        );
        let [fixed_rate, fixing] =
            [("fixed_rate", Some(fixed_rate)), ("current_fixing", current_fixing)].map(
                |(name, rate)| rate.map(|rate| at.at(name).rate(rate, [-10.0, 10.0])).transpose(),
            );
        let start =
            start.as_ref().map(|start| clock.signed_years(start, &at.at("start"))).transpose();
        let (end, start, mut fixing, period, rates) =
            (clock.years(maturity, &at.at("maturity"))?, start?, fixing?, 1.0 / frequency?, rates?);
        let first = start.unwrap_or(if fixing.is_some() { f64::NEG_INFINITY } else { 0.0 });
        at.at("maturity")
            .require(end > first.max(0.0) + SAME_TIME, "must be after today and after `start`")?;
        let deviation = rates.deviation(end) * decayed(rates.mean_reversion, end);
        at.at("maturity").require(
            deviation <= MAX_DEVIATION && (1e-30..1e30).contains(&rates.discount(end)),
            "is too far out for this short rate (rates and their volatilities are decimals: 0.01 is 100 basis points)",
        )?;
        let payment = |back: u32| {
            let months =
                Some(12.0 * period).filter(|months| (months - months.round()).abs() < 1e-9);
            let dated = months
                .and_then(|months| clock.months_before(maturity, months.round() as u32 * back));
            dated.unwrap_or(end - f64::from(back) * period)
        };
        let later = (0..).map(payment).take_while(|&time| {
            time > SAME_TIME && (time == end || time > first + STUB.min(0.5 * period))
        });
        let mut times: Vec<f64> = later.collect();
        let before = payment(times.len() as u32);
        times.push(if before > first + STUB { before.min(0.0) } else { first });
        times.reverse();
        at.at("current_fixing").require(
            fixing.is_some() || times[0] > -SAME_TIME,
            "is missing: the period that is running began before today",
        )?;
        if fixing.take_if(|_| times[0] > SAME_TIME).is_some() {
            at.at("current_fixing").warn("unused_setting", "the swap has not started.");
        }
        let sign = if matches!(side, Side::Payer) { 1.0 } else { -1.0 };
        Ok((
            Swap {
                notional: sign * notional?,
                fixed_rate: fixed_rate?.unwrap_or(0.0),
                times,
                fixing,
            },
            end,
        ))
    }
}

/// The times at which paths must keep the rate, up to `end`, and whether some had to be merged.
pub fn fixing_stops(swaps: &[Trade<Swap>], rates: &Rates, end: f64) -> (Vec<f64>, bool) {
    let fixings =
        swaps.iter().flat_map(|trade| &trade.contract.times[..trade.contract.times.len() - 1]);
    let mut stops = sorted_distinct(
        fixings
            .copied()
            .filter(|&time| rates.is_stochastic() && (0.0..end).contains(&time))
            .chain([0.0]),
    );
    stops.dedup_by(|next, kept| *next - *kept < SAME_TIME);
    let are_too_many = stops.len() > MAX_FIXINGS;
    if are_too_many {
        // Even in the root of time, as the rate's deviation is.
        stops.dedup_by_key(|time| ((*time / end).sqrt() * MAX_FIXINGS as f64) as usize);
    }
    (stops, are_too_many)
}

/// A bond at a time, over its forward, is exp(−B z) times this function of B.
fn convexity(rates: &Rates, time: f64) -> impl Fn(f64) -> f64 + use<> {
    let covariance = 0.5 * (rates.volatility * rates.memory(time)[0]).powi(2);
    let variance = rates.deviation(time).powi(2);
    move |duration| (-duration * (0.5 * duration * variance + covariance)).exp()
}

/// The stop at which a period fixes, and its bond's B and convexity there.
fn fixing_of([start, end]: [f64; 2], rates: &Rates, stops: &[f64]) -> (usize, f64, f64) {
    let duration = decayed(rates.mean_reversion, end - start);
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

/// Some swaps at one time.
#[derive(Default)]
pub struct Value(Vec<Series>);

impl Series {
    /// Of amounts, each with its bond's B, where z is within `reach`.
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
    /// `fixed` has the rate at each of the stops so far.
    pub fn on(&self, z: &Sheaf, fixed: &[Sheaf]) -> Sheaf {
        let total = &mut { ZEROS };
        for &Series { fixing, growth, centre, ref coefficients } in &self.0 {
            let (series, then) = (&mut { ZEROS }, fixed.get(fixing).unwrap_or(&ZEROS));
            coefficients
                .iter()
                .rev()
                .for_each(|&coefficient| update!(series, |z| series * z + coefficient));
            update!(total, |series, z, then| total + series * exp(growth * then - centre * z));
        }
        *total
    }

    /// What swaps pay at each time that they do. It depends on the rate at the fixings alone.
    fn coupons(swaps: &[Trade<Swap>], rates: &Rates, stops: &[f64], end: f64) -> Vec<(f64, Self)> {
        let mut by_time = BTreeMap::<i64, (f64, BTreeMap<(usize, i64), [f64; 2]>)>::new();
        for Trade { contract: swap, quantity, .. } in swaps {
            for (index, &[start, time]) in swap
                .times
                .array_windows()
                .enumerate()
                .take_while(|(_, [_, time])| *time <= end + SAME_TIME)
            {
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
                match swap.fixing.filter(|_| index == 0) {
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

    /// At each of the rising `times`. `stops` are the [`fixing_stops`].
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
                trade.contract.times.iter().map(|&time| rates.discount(time.max(0.0))).collect()
            })
            .collect();
        let at = |&now: &f64| {
            context.poll()?;
            let (per_discount, bent) = (1.0 / rates.discount(now), convexity(rates, now));
            // Coupons that have fixed, by their stop and their length.
            let mut groups = BTreeMap::new();
            let mut known = Vec::new();
            for (Trade { contract: swap, quantity, .. }, discounts) in swaps.iter().zip(&discounts)
            {
                let bond = |i: usize, amount: f64| {
                    let duration = decayed(rates.mean_reversion, (swap.times[i] - now).max(0.0));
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
                let (next, last) = (
                    swap.times.partition_point(|&time| time <= now + SAME_TIME).max(1),
                    swap.times.len() - 1,
                );
                if next > last {
                    continue;
                }
                let length = |i: usize| swap.times[i] - swap.times[i - 1];
                known.extend(
                    (next..=last)
                        .map(|i| bond(i, -swap.fixed_rate * length(i) - f64::from(i == last))),
                );
                let start = swap.times[next - 1];
                if let Some(fixing) = swap.fixing.filter(|_| next == 1) {
                    known.push(bond(next, 1.0 + fixing * length(next)));
                } else if start > now - SAME_TIME {
                    known.push(bond(next - 1, 1.0));
                } else {
                    let (stop, growth, bent) = fixing_of([start, swap.times[next]], rates, stops);
                    let repaid = discounts[next - 1] / discounts[next] / bent;
                    groups
                        .entry((stop, (growth / SAME_TIME).round() as i64))
                        .or_insert((growth, Vec::new()))
                        .1
                        .push(bond(next, repaid));
                }
            }
            let reach = REACH * rates.deviation(now);
            let fixed = groups
                .into_iter()
                .map(|((stop, _), (growth, terms))| Series::new(stop, growth, &terms, reach));
            Ok(Self(fixed.chain([Series::new(0, 0.0, &known, reach)]).collect()))
        };
        times.par_iter().map(at).collect()
    }
}

/// Some swaps under one short rate.
pub struct Valued {
    /// At each look.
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
        let Schedule { looks, fixings, follows_payments, .. } = schedule;
        let end = if *follows_payments { looks[looks.len() - 1] } else { 0.0 };
        Ok(Self {
            values: Value::through(swaps, rates, looks, fixings, context)?,
            coupons: Value::coupons(swaps, rates, fixings, end),
        })
    }

    pub fn coupons_in(&self, step: [f64; 2]) -> &[(f64, Value)] {
        let [first, end] =
            step.map(|time| self.coupons.partition_point(|&(own, _)| own <= time + SAME_TIME));
        &self.coupons[first..end]
    }
}

impl Swap {
    pub fn payment_times(&self) -> &[f64] {
        &self.times[1..]
    }
}

/// The size of what swaps pay.
pub fn gross(swaps: &[Trade<Swap>]) -> f64 {
    swaps.iter().map(|trade| (trade.quantity * trade.contract.notional).abs()).sum()
}

/// The swaps along a sheaf of paths.
#[derive(Default)]
pub struct Held {
    /// The rate at each fixing so far.
    pub fixed: Vec<Sheaf>,
    /// Under each short rate: their value at the last look.
    pub now: Vec<Sheaf>,
    /// Likewise their value at the last date, and when its collateral was called.
    pub values: Vec<[Sheaf; 2]>,
    /// Earlier values that collateral still depends on, with their looks.
    earlier: VecDeque<(usize, Vec<Sheaf>)>,
}

impl Held {
    /// `swaps` has their values at each look, under each short rate.
    pub fn pass(&mut self, stop: Stop, z: &Sheaf, swaps: &[Arc<Valued>], schedule: &Schedule) {
        self.fixed.extend((stop.is_fixing && !swaps.is_empty()).then_some(*z));
        let Some(look) = stop.look.filter(|_| !swaps.is_empty()) else { return };
        self.now = swaps.iter().map(|swaps| swaps.values[look].on(z, &self.fixed)).collect();
        let now = &self.now;
        self.earlier.extend(stop.is_called_on.then(|| (look, now.clone())));
        if let Some(call) = stop.date.map(|date| schedule.calls[date]) {
            while self.earlier.pop_front_if(|(kept, _)| *kept < call).is_some() {}
            let called = self.earlier.front().map_or(now, |(_, called)| called);
            self.values = now.iter().zip(called).map(|(now, called)| [*now, *called]).collect();
        }
    }
}
