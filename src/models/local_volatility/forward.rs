//! The law of the moneyness at an expiry, from the forward equation.
//!
//! The price jumps between neighbouring nodes at rates that match its drift and variance, so mass and
//! mean are kept exactly. Three nested grids are extrapolated, and their differences give the error.

use std::f64::consts::FRAC_1_SQRT_2;
use std::iter::zip;

use super::LocalVolatility;
use crate::base::{Context, Result};
use crate::market::OptionType;
use crate::math::{Estimate, lagrange};

/// The coarsest grid: its step in asinh(k / scale), and its number of time steps.
const SPACING: f64 = 0.02;
const STEPS: usize = 40;

/// A grid ends this many local deviations out, or at this k.
const REACH: f64 = 9.0;
const FARTHEST: f64 = 200.0;

/// A law narrower than this in k is a point.
const NARROWEST: f64 = 1e-12;

/// Alexander's (1977) two-stage scheme. Unlike Crank and Nicolson's it damps the roughness that a
/// point of mass, or a jump of the volatility in time, puts into the density.
const GAMMA: f64 = 1.0 - FRAC_1_SQRT_2;

const STENCIL: usize = 6;

pub struct Evolved {
    /// From coarse to fine.
    grids: [Options; 3],
    pub deviation: f64,
}

/// Undiscounted prices per unit of forward, at the strikes of one grid.
struct Options {
    ks: Vec<f64>,
    puts: Vec<f64>,
    calls: Vec<f64>,
    /// The mean of the moneyness, less 1.
    gain: f64,
}

impl LocalVolatility {
    /// The law at `expiry` when the moneyness has the drift `pull` × its volatility. Gives `None` if
    /// it is certain to stay at 1.
    pub fn evolve(&self, expiry: f64, pull: f64, context: &Context) -> Result<Option<Evolved>> {
        let deviation = self.deviation(expiry);
        if deviation < NARROWEST {
            return Ok(None);
        }
        let scale = 0.5 * deviation.min(1.0);
        let counts = [-1.0, 1.0].map(|side| self.nodes_beside(side, scale, expiry, pull));
        let [coarse, middle, fine] = [1, 2, 4].map(|fineness| {
            let nodes = -counts[0] * fineness..=counts[1] * fineness;
            let k = |i: i32| scale * (SPACING * f64::from(i) / f64::from(fineness)).sinh();
            let ks: Vec<f64> = nodes.map(k).collect();
            let masses = self.masses(&ks, expiry, STEPS * fineness as usize, pull, context)?;
            Result::<_>::Ok(Options::new(ks, &masses))
        });
        Ok(Some(Evolved { grids: [coarse?, middle?, fine?], deviation }))
    }

    /// The nodes of the coarsest grid on one side of the money.
    fn nodes_beside(&self, side: f64, scale: f64, expiry: f64, pull: f64) -> i32 {
        const STRIDE: i32 = 5;
        let k = |i: i32| scale * (SPACING * f64::from(STRIDE * i)).sinh();
        let last = (1..).find(|&i| k(i) > FARTHEST).unwrap_or(1);
        let mut cells: Vec<[f64; 2]> = (0..last).map(|i| [(side * k(i)).exp(); 2]).collect();
        cells.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let mut variances = self.variances([0.0, expiry], &cells);
        if side < 0.0 {
            variances.reverse();
        }
        let (mut travelled, mut widest) = (0.0, 0.0f64);
        for (i, variance) in zip(0.., variances) {
            let deviation = (variance * expiry).sqrt();
            (travelled, widest) =
                (travelled + (k(i + 1) - k(i)) / deviation, widest.max(deviation));
            if travelled > REACH + 0.5 * widest + pull.abs() * expiry.sqrt() {
                return STRIDE * (i + 1);
            }
        }
        STRIDE * last
    }

    fn masses(
        &self,
        ks: &[f64],
        expiry: f64,
        steps: usize,
        pull: f64,
        context: &Context,
    ) -> Result<Vec<f64>> {
        // Of each inner node: its cell, and the relative jumps down and up.
        let (cells, jumps): (Vec<[f64; 2]>, Vec<[f64; 2]>) = (ks.array_windows())
            .map(|&[below, k, above]| {
                let cell = [below, above].map(|other| (0.5 * (k + other)).exp());
                (cell, [-(below - k).exp_m1(), (above - k).exp_m1()])
            })
            .unzip();
        let mut masses: Vec<f64> = ks.iter().map(|&k| f64::from(k == 0.0)).collect();
        let mut chain = Chain::new(ks.len());
        let time = |step: usize| expiry * (step as f64 / steps as f64).powi(2);
        for step in 0..steps {
            context.poll()?;
            let span @ [from, to] = [time(step), time(step + 1)];
            let weight = GAMMA * (to - from);
            let rates = zip(self.variances(span, &cells), &jumps).map(|(variance, &[down, up])| {
                let drift = pull * variance.sqrt();
                // Where the drift outruns the diffusion, the least variance that keeps rates positive.
                let variance = variance.max(drift * up).max(-drift * down);
                let shared = weight / (down * up * (down + up));
                [(variance - drift * up) * up * shared, (variance + drift * down) * down * shared]
            });
            chain.factor(rates);
            let mut stage = masses.clone();
            chain.solve(&mut stage);
            zip(&mut masses, stage)
                .for_each(|(mass, stage)| *mass += (stage - *mass) * (1.0 / GAMMA - 1.0));
            chain.solve(&mut masses);
        }
        Ok(masses)
    }
}

/// An implicit step of a chain that is absorbed at both ends.
struct Chain {
    /// The chances of a jump down and up from each node.
    jumps: Vec<[f64; 2]>,
    inverse_pivots: Vec<f64>,
}

impl Chain {
    fn new(nodes: usize) -> Self {
        Self { jumps: vec![[0.0; 2]; nodes], inverse_pivots: vec![1.0; nodes] }
    }

    fn factor(&mut self, inner: impl Iterator<Item = [f64; 2]>) {
        zip(&mut self.jumps[1..], inner).for_each(|(stored, jumps)| *stored = jumps);
        // The pivot less its jump up is carried, so that nothing is subtracted.
        let mut kept = 1.0;
        for (&[down, up], inverse) in zip(&self.jumps, &mut self.inverse_pivots) {
            let rest = 1.0 + down * kept;
            *inverse = 1.0 / (rest + up);
            kept = rest * *inverse;
        }
    }

    fn solve(&self, masses: &mut [f64]) {
        let mut inflow = 0.0;
        for (mass, ([_, up], inverse)) in zip(&mut *masses, zip(&self.jumps, &self.inverse_pivots))
        {
            *mass += inflow;
            inflow = up * inverse * *mass;
        }
        inflow = 0.0;
        for (mass, ([down, _], inverse)) in
            zip(masses, zip(&self.jumps, &self.inverse_pivots)).rev()
        {
            *mass += inflow;
            (inflow, *mass) = (down * inverse * *mass, *mass * inverse);
        }
    }
}

impl Options {
    fn new(ks: Vec<f64>, masses: &[f64]) -> Self {
        let gaps: Vec<f64> = ks.array_windows().map(|[a, b]| a.exp() * (b - a).exp_m1()).collect();
        let accumulate = |(beyond, price): &mut (f64, f64), (mass, gap): (&f64, &f64)| {
            *beyond += mass;
            *price += *beyond * gap;
            Some(*price)
        };
        let puts =
            [0.0].into_iter().chain(zip(masses, &gaps).scan((0.0, 0.0), accumulate)).collect();
        let from_above = zip(&masses[1..], &gaps).rev().scan((0.0, 0.0), accumulate);
        let mut calls: Vec<f64> = [0.0].into_iter().chain(from_above).collect();
        calls.reverse();
        let gain = zip(&ks, masses).map(|(k, mass)| mass * k.exp_m1()).sum();
        Self { ks, puts, calls, gain }
    }

    /// The option's price, and the probability that it pays.
    fn at(&self, option: OptionType, k: f64) -> [f64; 2] {
        let (inside, sign) = (k.clamp(self.ks[0], self.ks[self.ks.len() - 1]), option.sign());
        if inside != k {
            let pays = f64::from(sign * (inside - k) > 0.0);
            return [pays * sign * (self.gain - k.exp_m1()), pays];
        }
        let prices = if option == OptionType::Call { &self.calls } else { &self.puts };
        let [price, slope] = lagrange::weights(&self.ks, k, STENCIL).fold(
            [0.0; 2],
            |[price, slope], (i, weights)| {
                [price + weights[0] * prices[i], slope + weights[1] * prices[i]]
            },
        );
        [price, -sign * slope * (-k).exp()]
    }
}

impl Evolved {
    /// Extrapolates by ratios, so that what is positive stays so however far into a tail.
    fn limit(&self, of: impl Fn(&Options) -> f64) -> Estimate {
        let [coarse, middle, fine] = self.grids.each_ref().map(|grid| of(grid).max(1e-300));
        let extrapolated = |coarse: f64, fine: f64| fine * (fine / coarse).clamp(0.125, 8.0).cbrt();
        let value = extrapolated(middle, fine);
        // The second term stands in where the first passes through zero.
        let error = (value - extrapolated(coarse, middle)).abs() + 0.02 * (value - fine).abs();
        Estimate::new(value, error + 1e-12 * value + 1e-18)
    }

    /// Undiscounted and per unit of forward, at k = ln(strike / forward).
    pub fn price(&self, option: OptionType, k: f64) -> Estimate {
        self.limit(|grid| grid.at(option, k)[0])
    }

    pub fn probability(&self, option: OptionType, k: f64) -> Estimate {
        self.limit(|grid| grid.at(option, k)[1]).clamped(0.0, 1.0)
    }

    pub fn mean(&self) -> Estimate {
        self.limit(|grid| 1.0 + grid.gain)
    }

    /// The values of k between which the law lies.
    pub fn range(&self) -> [f64; 2] {
        let ks = &self.grids[0].ks;
        [ks[STENCIL], ks[ks.len() - 1 - STENCIL]]
    }
}
