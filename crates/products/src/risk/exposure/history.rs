//! What a wide block of paths remembers of its stops, and linear functions of that.

use super::Dynamics;
use super::dynamics::Factors;
use super::shocks::Shocks;
use super::timeline::Timeline;
use crate::math::elementary::exp;
use crate::math::simd::{Block, WIDE, WIDTH, WideBlock, each, update};

/// For each stop of the timeline that is remembered, a wide block for each [`Variable`].
#[derive(Default)]
pub struct History {
    pub rows: Vec<Vec<WideBlock>>,
    /// The draws of each step, if the whole path is kept for a pass backwards.
    pub shocks: Vec<Shocks>,
    oldest: usize,
}

/// What is remembered, by the index of the currency or the asset in the market.
#[derive(Clone, Copy)]
pub enum Variable {
    /// The short rate less today's forward rate, x.
    Rate(usize),
    Integral(usize),
    /// The log of the spot over today's forward.
    LogSpot(usize),
}

/// A linear function of a history.
#[derive(Clone, Default)]
pub struct Exponent {
    /// The weight of each stop and column.
    pub loadings: Vec<([usize; 2], f64)>,
    /// The weight of the rate's variance, for each stop and place among the stochastic currencies.
    pub variances: Vec<([usize; 2], f64)>,
    /// The sum of those variances times their weights.
    pub constant: f64,
}

impl Factors {
    pub fn columns(&self) -> usize {
        2 * self.currencies.len() + self.recorded.len()
    }

    /// The column of a variable, unless it is always 0.
    pub fn column(&self, variable: Variable) -> Option<usize> {
        match variable {
            Variable::Rate(currency) => Some(2 * self.rate(currency)?),
            Variable::Integral(currency) => Some(2 * self.rate(currency)? + 1),
            Variable::LogSpot(asset) => {
                Some(2 * self.currencies.len() + self.recorded.binary_search(&asset).ok()?)
            }
        }
    }
}

impl Dynamics {
    /// The mean of each column at a time, which paths leave out.
    pub(super) fn means(&self, time: f64) -> Vec<f64> {
        let convexity = |currency: usize| 0.5 * self.rates[currency].variance_of_integral(time);
        let of_rates = self
            .factors
            .currencies
            .iter()
            .flat_map(|&own| [self.noise(own).covariance_with_rate(time), convexity(own)]);
        let of_asset = |&asset: &usize| {
            convexity(self.data.assets[asset].currency)
                - 0.5 * self.assets[asset].foreign_variance(time)
        };
        of_rates.chain(self.factors.recorded.iter().map(of_asset)).collect()
    }
}

impl History {
    /// Forgets what neither this stop nor a later one needs, and gives one row of that for use again.
    pub fn forget_before(&mut self, stop: usize, timeline: &Timeline) -> Vec<WideBlock> {
        let mut spare = Vec::new();
        let needed = timeline.first_needed(stop);
        let unfixed = timeline.fixings.binary_search(&(stop - 1)).is_err().then_some(stop - 1);
        for old in (self.oldest..needed).chain(unfixed) {
            if !self.rows[old].is_empty() {
                spare = std::mem::take(&mut self.rows[old]);
            }
        }
        self.oldest = needed;
        spare
    }
}

fn add_entry(entries: &mut Vec<([usize; 2], f64)>, place: [usize; 2], weight: f64) {
    // Today every variable is 0.
    if place[0] > 0 && weight != 0.0 {
        match entries.iter_mut().find(|own| own.0 == place) {
            Some(own) => own.1 += weight,
            None => entries.push((place, weight)),
        }
    }
}

impl Exponent {
    pub fn add(&mut self, stop: usize, column: usize, weight: f64) {
        add_entry(&mut self.loadings, [stop, column], weight);
    }

    pub fn add_variance(&mut self, stop: usize, rate: usize, weight: f64, variance: f64) {
        add_entry(&mut self.variances, [stop, rate], weight);
        self.constant += weight * variance;
    }

    /// Its values on one block of the paths.
    #[inline(always)]
    pub fn on_block(&self, history: &History, block: usize) -> Block {
        let mut total = [self.constant; WIDTH];
        for &([stop, column], weight) in &self.loadings {
            let row: &Block = &history.rows[stop][column].as_chunks().0[block];
            total = each!(|total, row| weight.mul_add(row, total));
        }
        total
    }

    /// Adds `amount` times its exponential.
    pub fn add_exponential(&self, amount: f64, history: &History, total: &mut WideBlock) {
        if self.loadings.is_empty() && self.constant == 0.0 {
            return total.iter_mut().for_each(|total| *total += amount);
        }
        let exponent = &mut [self.constant; WIDE];
        for &([stop, column], weight) in &self.loadings {
            let row = &history.rows[stop][column];
            update!(exponent, |row| weight.mul_add(row, exponent));
        }
        update!(total, |exponent| amount.mul_add(exp(exponent), total));
    }
}
