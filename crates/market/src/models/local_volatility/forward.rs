//! The law of the moneyness at an expiry, from the forward equation.
//!
//! The price jumps between neighbouring nodes at rates that match its drift and variance, so mass and
//! mean are kept exactly. Three nested grids are extrapolated, and their differences give the error.

use std::f64::consts::FRAC_1_SQRT_2;
use std::iter::zip;

use super::LocalVolatility;
use crate::base::{Context, Result};
use crate::math::elementary::larger;
use crate::math::simd::fused;
use crate::math::{Estimate, lagrange};
use crate::quotes::OptionType;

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
    /// The prices on three grids, from coarse to fine.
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
        let solve = |fineness: i32| {
            let nodes = -counts[0] * fineness..=counts[1] * fineness;
            let k = |i: i32| scale * (SPACING * f64::from(i) / f64::from(fineness)).sinh();
            let ks: Vec<f64> = nodes.map(k).collect();
            let masses = self.masses(&ks, expiry, STEPS * fineness as usize, pull, context)?;
            Result::<_>::Ok(Options::new(ks, &masses))
        };
        let (fine, [coarse, middle]) = rayon::join(|| solve(4), || [1, 2].map(solve));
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
        let edges: Vec<f64> = ks.array_windows().map(|[a, b]| (0.5 * (a + b)).exp()).collect();
        let cells: Vec<[f64; 2]> = edges.array_windows().copied().collect();
        let mut masses: Vec<f64> = ks.iter().map(|&k| f64::from(k == 0.0)).collect();
        let mut chain = Chain::new(ks);
        let time = |step: usize| expiry * (step as f64 / steps as f64).powi(2);
        for step in 0..steps {
            context.poll()?;
            let span @ [from, to] = [time(step), time(step + 1)];
            chain.set(&self.variances(span, &cells), pull, GAMMA * (to - from));
            chain.step(&mut masses);
        }
        Ok(masses)
    }
}

/// A Markov chain on the grid's nodes, absorbed at both ends.
struct Chain {
    /// The relative jumps down and up from each inner node, and the inverse of their product and their sum.
    jumps: [Vec<f64>; 3],
    /// The chances of those jumps within a stage, for every node.
    chances: [Vec<f64>; 2],
    /// What a solve passes down and up from each node, and its inverse pivot.
    factors: Vec<[f64; 3]>,
    stage: Vec<f64>,
}

impl Chain {
    fn new(ks: &[f64]) -> Self {
        let (down, up): (Vec<f64>, Vec<f64>) = (ks.array_windows())
            .map(|&[below, k, above]| (-(below - k).exp_m1(), (above - k).exp_m1()))
            .unzip();
        let scales = zip(&down, &up).map(|(down, up)| 1.0 / (down * up * (down + up))).collect();
        let zeros = vec![0.0; ks.len()];
        Self {
            jumps: [down, up, scales],
            chances: [zeros.clone(), zeros.clone()],
            factors: vec![[0.0; 3]; ks.len()],
            stage: zeros,
        }
    }

    fn set(&mut self, variances: &[f64], pull: f64, weight: f64) {
        let ([down, up, scales], [falls, rises]) = (&self.jumps, &mut self.chances);
        let nodes = zip(variances, zip(scales, zip(down, up)));
        let chances = zip(&mut falls[1..], &mut rises[1..]);
        fused! {
            for ((fall, rise), (&variance, (scale, (down, up)))) in zip(chances, nodes) {
                let drift = pull * variance.sqrt();
                // Where the drift outruns the diffusion, the least variance that keeps rates positive.
                let variance = larger(larger(variance, drift * up), -drift * down);
                *fall = (variance - drift * up) * up * (weight * scale);
                *rise = (variance + drift * down) * down * (weight * scale);
            }
        }
    }

    /// Takes both implicit stages. Each node of a sweep depends on the previous one, so the code minimises latency.
    fn step(&mut self, masses: &mut [f64]) {
        let Self { chances: [falls, rises], factors, stage, .. } = self;
        fused! {
            // The pivot less its jump up is carried, so that nothing is subtracted.
            let (mut rest, mut inverse, mut inflow) = (1.0, 1.0, 0.0);
            let nodes = zip(zip(&*falls, &*rises), zip(&*masses, &mut *stage));
            for (factors, ((&fall, &rise), (mass, stage))) in zip(&mut *factors, nodes) {
                (rest, inverse) = (
                    (fall * rest).mul_add(inverse, 1.0),
                    1.0 / (fall * rest).mul_add(inverse, 1.0 + rise),
                );
                (*factors, *stage) = ([fall * inverse, rise * inverse, inverse], mass + inflow);
                inflow = factors[1] * *stage;
            }
            sweep_down(factors, stage, masses, |mass, stage| {
                (stage - mass).mul_add(1.0 / GAMMA - 1.0, mass)
            });
            let (mut passed, mut below) = (0.0f64, 0.0);
            for (&[_, rise, _], (mass, stage)) in zip(&*factors, zip(&*masses, &mut *stage)) {
                below = passed.mul_add(below, *mass);
                (*stage, passed) = (below, rise);
            }
            sweep_down(factors, stage, masses, |_, found| found);
        }
    }
}

/// Ends a solve, and sets each mass from its old value and the solution.
#[inline(always)]
fn sweep_down(
    factors: &[[f64; 3]],
    swept_up: &[f64],
    masses: &mut [f64],
    new: impl Fn(f64, f64) -> f64,
) {
    let (mut passed, mut above) = (0.0f64, 0.0);
    for (&[fall, _, inverse], (own, mass)) in zip(factors, zip(swept_up, masses)).rev() {
        above = passed.mul_add(above, *own);
        (*mass, passed) = (new(*mass, above * inverse), fall);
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
        let inside = k.clamp(self.ks[0], self.ks[self.ks.len() - 1]);
        let sign = option.sign();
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
    fn limit(&self, k: f64, of: impl Fn(&Options, f64) -> f64) -> Estimate {
        let on_grids = |k: f64| self.grids.each_ref().map(|grid| of(grid, k).max(1e-300));
        let gain = |coarse: f64, fine: f64| (fine / coarse).clamp(0.125, 8.0).cbrt();
        let [coarse, middle, fine] = on_grids(k);
        let value = fine * gain(middle, fine);
        // A kink in the volatility leaves a part of the last step, which no extrapolation shows. That
        // step passes through zero at some strikes, so it is averaged over those nearby.
        let nearby = [-0.3, 0.0, 0.3].map(|away| on_grids(k + away * self.deviation));
        let step =
            nearby.iter().map(|&[_, middle, fine]| (gain(middle, fine) - 1.0).abs()).sum::<f64>()
                / 3.0;
        let error = 2.0 * (value - middle * gain(coarse, middle)).abs() + 0.2 * step * value;
        Estimate::new(value, error + 1e-12 * value + 1e-18)
    }

    /// The option's price at k = ln(strike / forward), undiscounted and per unit of forward.
    pub fn price(&self, option: OptionType, k: f64) -> Estimate {
        self.limit(k, |grid, k| grid.at(option, k)[0])
    }

    pub fn probability(&self, option: OptionType, k: f64) -> Estimate {
        self.limit(k, |grid, k| grid.at(option, k)[1]).clamped(0.0, 1.0)
    }

    pub fn mean(&self) -> Estimate {
        self.limit(0.0, |grid, _| 1.0 + grid.gain)
    }

    /// The values of k between which the law lies.
    pub fn range(&self) -> [f64; 2] {
        let ks = &self.grids[0].ks;
        [ks[STENCIL], ks[ks.len() - 1 - STENCIL]]
    }
}
