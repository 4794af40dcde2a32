//! What a payoff can ask of a path.

use std::f64::consts::SQRT_2;

use super::Underlyings;
use super::model::Model;
use crate::engines::grid::{Barrier, Monitored};
use crate::market::MarketData;
use crate::math::graph::{Graph, Term};
use crate::quotes::Forwards;

/// −ζ(½)/√(2π): the deviations by which a barrier that is watched on dates is further away than one that is always
/// watched (Broadie, Glasserman and Kou 1997).
pub const DISCRETE_SHIFT: f64 = 0.5826;

/// The shift of a daily barrier is taken to be off by this share of its effect.
pub const ERROR_OF_SHIFT: f64 = 0.03;

/// A jump is smoothed over this many standard deviations, since the payoff's last date, on each side.
const SMOOTHING: f64 = 0.6;

/// How a payoff's approximations are set.
#[derive(Clone, Copy)]
pub struct Smoothing {
    /// The width of each jump, as a multiple of the usual one. With 0 it is sharp.
    pub width: f64,
    /// Whether the shift of a daily barrier is moved by three times its error.
    pub is_coarse: bool,
}

/// The paths as one trade sees them. An underlying is its index in the trade's own list.
pub struct Path<'a> {
    pub graph: &'a Graph,
    pub(super) model: &'a Model,
    pub(super) market: &'a MarketData,
    pub(super) simulated: &'a Underlyings,
    pub(super) underlyings: &'a [usize],
    pub(super) smoothing: Smoothing,
}

impl<'a> Path<'a> {
    pub fn count(&self) -> usize {
        self.underlyings.len()
    }

    /// The index of the date at a time that the payoff has asked for.
    pub fn date(&self, time: f64) -> usize {
        self.model.times.partition_point(|&own| own < time)
    }

    pub fn time(&self, date: usize) -> f64 {
        self.model.times[date]
    }

    /// Today's value of 1 paid at a time.
    pub fn discount(&self, time: f64) -> f64 {
        self.market.rates_of(self.simulated.currency).map_or(f64::NAN, |rates| rates.discount(time))
    }

    pub fn correlation(&self, underlyings: [usize; 2]) -> f64 {
        self.market.correlation_of(underlyings.map(|underlying| self.underlyings[underlying]))
    }

    fn place(&self, underlying: usize) -> usize {
        self.simulated.place(self.underlyings[underlying])
    }

    fn forwards(&self, underlying: usize) -> &Forwards {
        &self.market.assets[self.underlyings[underlying]].forwards
    }

    fn log_moneyness(&self, date: usize, underlying: usize) -> Term<'a> {
        self.graph.input(date * self.model.inputs_a_date() + self.place(underlying))
    }

    /// The forward for a date, in the underlying's own currency.
    pub fn forward(&self, date: usize, underlying: usize) -> f64 {
        self.forwards(underlying).at_expiry(self.time(date)).forward
    }

    /// The log of the price over `level`.
    pub fn log_price(&self, date: usize, underlying: usize, level: f64) -> Term<'a> {
        self.log_moneyness(date, underlying) + (self.forward(date, underlying) / level).ln()
    }

    /// The price times `weight`.
    pub fn price(&self, date: usize, underlying: usize, weight: f64) -> Term<'a> {
        self.log_moneyness(date, underlying).exp() * (weight * self.forward(date, underlying))
    }

    /// [`Self::above`] for a price and a level of any sign.
    pub fn price_above(
        &self,
        date: usize,
        underlying: usize,
        level: f64,
        deviation: f64,
    ) -> Term<'a> {
        if level > 0.0 {
            self.above(self.log_price(date, underlying, level), 0.0, deviation)
        } else {
            self.graph.constant(1.0)
        }
    }

    /// The log of the best or the worst price over its level.
    pub fn log_extreme(&self, date: usize, levels: &[f64], is_best: bool) -> Term<'a> {
        let log = |underlying: usize| self.log_price(date, underlying, levels[underlying]);
        (1..levels.len()).map(log).fold(log(0), if is_best { Term::max } else { Term::min })
    }

    pub fn mean_performance(&self, date: usize, levels: &[f64]) -> Term<'a> {
        self.weighted_sum(
            date,
            &Vec::from_iter(levels.iter().map(|level| (levels.len() as f64 * level).recip())),
        )
    }

    pub fn weighted_sum(&self, date: usize, weights: &[f64]) -> Term<'a> {
        let parts = weights
            .iter()
            .enumerate()
            .map(|(underlying, &weight)| self.price(date, underlying, weight));
        parts.reduce(|total, part| total + part).unwrap_or_else(|| self.graph.constant(0.0))
    }

    /// The standard deviation of the log price over the step that ends on a date.
    pub fn deviation(&self, date: usize, underlying: usize) -> Term<'a> {
        self.graph.input(
            date * self.model.inputs_a_date() + self.model.assets.len() + self.place(underlying),
        )
    }

    /// The least standard deviation of a log price between two dates, at the money.
    pub fn typical_deviation(&self, dates: [usize; 2]) -> f64 {
        let of_underlying = |underlying: usize| {
            let deviations = &self.model.assets[self.place(underlying)].deviations;
            let [from, to] =
                dates.map(|date| date.checked_sub(1).map_or(0.0, |step| deviations[step]));
            (to * to - from * from).max(0.0).sqrt()
        };
        (0..self.count()).map(of_underlying).fold(f64::INFINITY, f64::min)
    }

    /// 1 where `x` is at least `level`, and otherwise 0. Where risk is measured, the jump is smoothed on the scale of
    /// `deviation`, which is about how far `x` has moved since it was last looked at.
    pub fn above(&self, x: Term<'a>, level: f64, deviation: f64) -> Term<'a> {
        match self.smoothing.width {
            _ if !level.is_finite() => self.graph.constant(f64::from(level < 0.0)),
            width if width == 0.0 || deviation == 0.0 => x.reaches(level),
            width => ((x - level) * (width * SMOOTHING * deviation).recip()).smooth_step(),
        }
    }

    /// How many standard deviations of a step a barrier is moved away by, if it is watched daily.
    pub fn daily_shift(&self, date: usize) -> f64 {
        let days = (self.time(date) - self.time(date - 1)) * Monitored::DAYS_A_YEAR;
        DISCRETE_SHIFT * (1.0 - 3.0 * ERROR_OF_SHIFT * f64::from(self.smoothing.is_coarse))
            / days.sqrt()
    }

    /// The chance that an underlying stays clear of a barrier in the step that ends on a date, by a Brownian bridge.
    /// `shift` moves the barrier away by so many standard deviations of the step.
    pub fn stays_clear(
        &self,
        date: usize,
        underlying: usize,
        barrier: Barrier,
        shift: f64,
    ) -> Term<'a> {
        let asset = &self.model.assets[self.place(underlying)];
        let span @ [from, to] = [date - 1, date].map(|date| self.time(date));
        let forwards = self.forwards(underlying);
        let away = -barrier.direction.sign();
        let log_levels = span.map(|time| (barrier.level / forwards.at_expiry(time).forward).ln());
        if asset.is_stochastic() {
            let per_deviation = SQRT_2 / self.deviation(date, underlying).at_least(1e-9);
            let distance = |end: usize| {
                (self.log_moneyness(date - 1 + end, underlying) - log_levels[end])
                    * away
                    * per_deviation
                    + SQRT_2 * shift
            };
            return distance(0).saturation(distance(1));
        }
        let (level, reach) =
            (log_levels[0].midpoint(log_levels[1]), 0.5 * self.typical_deviation([date - 1, date]));
        let variance =
            asset.local.variances(span, &[[level - reach, level + reach].map(f64::exp)])[0];
        let deviation = (variance * (to - from)).sqrt().max(1e-9);
        let distance = |end: usize| {
            let (x, level) = (
                self.log_moneyness(date - 1 + end, underlying),
                log_levels[end] - away * shift * deviation,
            );
            if away > 0.0 { x - level } else { level - x }
        };
        (distance(0) * (2.0 / (deviation * deviation))).saturation(distance(1))
    }
}
