//! A note on simulated paths.
//!
//! A path carries the share of the note that is alive, and the coupons that this share is owed. Every formula is linear
//! in the tests of one date, so those may be smoothed.

use std::f64::consts::SQRT_2;

use super::{Monitoring, Note, Performance, Put};
use crate::engines::grid::{Barrier, Direction};
use crate::engines::local_paths::{Path, Payoff, Watch};
use crate::math::graph::Term;
use crate::math::sorted_distinct;

impl Note {
    fn log_performance<'a>(&self, date: usize, path: &Path<'a>) -> Term<'a> {
        match self.performance {
            Performance::Average => path.mean_performance(date, &self.initial_levels).ln(),
            extreme => path.log_extreme(date, &self.initial_levels, extreme == Performance::Best),
        }
    }

    /// About the standard deviation of the log performance between two dates.
    fn deviation(&self, dates: [usize; 2], path: &Path) -> f64 {
        let count = path.count();
        let correlations =
            (0..count * count).map(|pair| path.correlation([pair / count, pair % count]));
        let of_mean = (correlations.sum::<f64>() / (count * count) as f64).max(0.04).sqrt();
        path.typical_deviation(dates)
            * if self.performance == Performance::Average { of_mean } else { of_mean.max(0.7) }
    }

    /// The standard deviation of the log of the best or the mean performance over the step that ends on a date.
    fn step_deviation<'a>(&self, date: usize, start: Term<'a>, path: &Path<'a>) -> Term<'a> {
        // The best performance follows those that are within about a step of it.
        let sharpness = if self.performance == Performance::Best {
            path.typical_deviation([date - 1, date]).max(1e-3).recip()
        } else {
            1.0
        };
        let weight = |(i, &level): (usize, &f64)| {
            ((path.log_price(date - 1, i, level) - start) * sharpness).exp()
        };
        let weights = Vec::from_iter(self.initial_levels.iter().enumerate().map(weight));
        let parts = Vec::from_iter(
            weights.iter().enumerate().map(|(i, &weight)| weight * path.deviation(date, i)),
        );
        let row = |i: usize| {
            (0..i).fold(parts[i], |row, j| row + parts[j] * (2.0 * path.correlation([i, j])))
                * parts[i]
        };
        let variance = (1..parts.len()).fold(row(0), |variance, i| variance + row(i));
        variance.at_least(1e-18).sqrt()
            / weights[1..].iter().fold(weights[0], |total, &weight| total + weight)
    }

    /// The chance that the performance stays above the put's barrier between the dates of the paths.
    fn stays_clear<'a>(&self, put: Put, path: &Path<'a>) -> Term<'a> {
        let mut clear = path.graph.constant(1.0);
        let (days, shifted_from) = self.listed_days();
        let mut before = 0;
        for date in days.into_iter().map(|day| path.date(day)) {
            let deviation = self.deviation([std::mem::replace(&mut before, date), date], path);
            clear =
                clear * path.above(self.log_performance(date, path), put.log_barrier, deviation);
        }
        let mut start = self.log_performance(path.date(shifted_from), path);
        for date in path.date(shifted_from) + 1..=path.date(self.last().time) {
            let shift =
                if put.monitoring == Monitoring::Daily { path.daily_shift(date) } else { 0.0 };
            if self.performance == Performance::Worst {
                for (underlying, level) in self.initial_levels.iter().enumerate() {
                    let barrier = Barrier {
                        direction: Direction::Down,
                        level: level * put.log_barrier.exp(),
                    };
                    clear = clear * path.stays_clear(date, underlying, barrier, shift);
                }
            } else {
                let per_deviation = SQRT_2 / self.step_deviation(date, start, path);
                let end = self.log_performance(date, path);
                let [from, to] =
                    [start, end].map(|x| (x - put.log_barrier) * per_deviation + SQRT_2 * shift);
                (clear, start) = (clear * from.saturation(to), end);
            }
        }
        clear
    }
}

impl Payoff for Note {
    fn times(&self) -> Vec<f64> {
        sorted_distinct(self.to_come().iter().map(|own| own.time).chain(self.listed_days().0))
    }

    fn size(&self, _: &[f64]) -> f64 {
        self.notional.abs()
    }

    fn record<'a>(&self, path: &Path<'a>) -> Vec<Term<'a>> {
        let zero = path.graph.constant(0.0);
        let [mut redemption, mut put, mut knock_in] = [zero; 3];
        let mut alive = path.graph.constant(1.0);
        // What is owed and what has been paid, in the note's coupons and in coupons of 1.
        let mut owed = [path.graph.constant(self.unpaid_coupons), zero];
        let mut paid = [zero; 2];
        let (mut calls, mut last_date) = (Vec::new(), 0);
        for own in self.to_come() {
            let date = path.date(own.time);
            let deviation = self.deviation([std::mem::replace(&mut last_date, date), date], path);
            let x = self.log_performance(date, path);
            let discount = path.discount(own.payment) * self.funding(own.payment);
            let [pays, is_called] = [own.log_coupon_barrier, own.log_call_level]
                .map(|level| path.above(x, level, deviation));
            let misses =
                1.0 - if own.log_coupon_barrier < own.log_call_level { pays } else { is_called };
            let coupons = [own.coupon.unwrap_or(self.coupon), f64::from(own.coupon.is_none())];
            for kind in 0..2 {
                let due = owed[kind] + alive * coupons[kind];
                paid[kind] = paid[kind] + due * pays * discount;
                owed[kind] = if self.has_memory { due * misses } else { zero };
            }
            let called = alive * is_called;
            calls.push(called);
            if own.time < self.last().time {
                (redemption, alive) = (redemption + called * discount, alive - called);
                continue;
            }
            redemption = redemption + alive * discount;
            let Some(terms) = self.put else { continue };
            let is_tested = terms.monitoring != Monitoring::Continuous
                || date == 0
                || !terms.log_barrier.is_finite();
            let safe = match is_tested {
                true if terms.log_barrier < own.log_call_level => {
                    path.above(x, terms.log_barrier, deviation) - is_called
                }
                true => zero,
                false => 1.0 - is_called,
            };
            let safe =
                self.watched_put().map_or(safe, |terms| safe * self.stays_clear(terms, path));
            knock_in = alive - called - alive * safe;
            put = knock_in * (terms.strike - x.exp()).at_least(0.0) * (-discount / terms.strike);
        }
        let price = (paid[0] + redemption + put) * self.notional;
        [price, paid[0], redemption, put, paid[1], knock_in].into_iter().chain(calls).collect()
    }

    fn watch(&self) -> Watch {
        match self.watched_put() {
            None => Watch::Nothing,
            Some(_) if self.performance == Performance::Worst => Watch::Each,
            Some(_) => Watch::Together,
        }
    }
}
