//! The leverage function of stochastic local volatility: L² = σ_local² / E[v | S] (Ren, Madan and Qian 2007).
//!
//! The joint law of the moneyness and the variance comes from its forward equation, in Hundsdorfer-Verwer steps. The
//! variance is measured in units of its mean, so that a factor with little noise stays on its own node.

use std::iter::zip;

use super::{LocalVolatility, Period};
use crate::base::{Context, Result};
use crate::models::Process;

/// At a fineness of 1: the spacing of the nodes in asinh(k / scale), the nodes of the variance, and the time steps.
const SPACING: f64 = 0.12;
const VARIANCE_NODES: f64 = 28.0;
const STEPS: usize = 60;

/// The grid reaches this many standard deviations.
const REACH: f64 = 5.5;

/// ½ + √3/6 (in 't Hout and Foulon 2010).
const THETA: f64 = 0.788_675_134_594_812_9;

/// Where a node of the moneyness has less mass than this, it takes the mean variance of the next node inwards.
const LEAST_MASS: f64 = 1e-7;

/// The variance that is expected at a spot counts as at least this share of its mean.
const LEAST_SHARE: f64 = 1e-3;

/// The jumps of a Markov chain along one axis of the grid.
struct Jumps {
    nodes: Vec<f64>,
    /// The distances in the list of masses between neighbours along the axis, and between lines.
    strides: [usize; 2],
    /// The rates of a jump down and up, from every node of the grid.
    rates: Vec<[f64; 2]>,
}

struct ForwardEquation {
    ks: Vec<f64>,
    spot: Jumps,
    variance: Jumps,
    /// The covariance of the moneyness and the variance, per unit of variance, at each node of the moneyness.
    covariances: Vec<f64>,
}

impl LocalVolatility {
    /// The function that multiplies the root of this variance factor, so that the spot keeps its smile.
    pub fn leverage(
        &self,
        factor: Process,
        horizon: f64,
        fineness: usize,
        context: &Context,
    ) -> Result<Self> {
        let mean = |time: f64| {
            (factor.theta + (factor.v0 - factor.theta) * (-factor.kappa * time).exp()).max(1e-100)
        };
        let mut equation = ForwardEquation::new(self, factor, horizon, fineness as f64);
        let ForwardEquation { ks, spot, variance, .. } = &equation;
        let moneyness = spot.nodes.clone();
        let edges = Vec::from_iter(ks.array_windows().map(|[a, b]| (0.5 * (a + b)).exp()));
        let cells = Vec::from_iter(edges.array_windows().copied());
        let starts = ks
            .iter()
            .flat_map(|&k| variance.nodes.iter().map(move |&u| f64::from(k == 0.0 && u == 1.0)));
        let mut masses = Vec::from_iter(starts);
        let mut expected = vec![1.0; ks.len()];

        let steps = STEPS * fineness;
        let time = |step: usize| horizon * (step as f64 / steps as f64).powi(2);
        let mut periods = Vec::with_capacity(steps);
        for span @ [from, to] in (0..steps).map(|step| [time(step), time(step + 1)]) {
            context.poll()?;
            let mean = mean(0.5 * (from + to));
            equation.set(&self.variances(span, &cells), &expected, factor, mean);
            equation.step(&mut masses, to - from);
            let before = std::mem::replace(&mut expected, equation.expected_variances(&masses));
            let volatilities = zip(before, &expected)
                .map(|(before, after)| (0.5 * mean * (before + after)).sqrt().recip());
            periods.push(Period {
                end: to,
                moneyness: moneyness.clone(),
                volatilities: volatilities.collect(),
            });
        }
        Ok(self.clone().times(periods))
    }
}

impl ForwardEquation {
    fn new(local: &LocalVolatility, factor: Process, horizon: f64, fineness: f64) -> Self {
        let scale = 0.15 * local.deviation(horizon).clamp(1e-6, 1.0);
        let spacing = SPACING / fineness;
        let [low, high] = local
            .reach(horizon, REACH)
            .map(|k| ((k / scale).asinh().abs() / spacing).ceil().max(2.0) as i32);
        let ks = Vec::from_iter((-low..=high).map(|i| scale * (spacing * f64::from(i)).sinh()));
        let roots = variance_roots(factor, horizon, VARIANCE_NODES * fineness);
        let size = ks.len() * roots.len();
        let jumps = |nodes, strides| Jumps { nodes, strides, rates: vec![[0.0; 2]; size] };
        Self {
            spot: jumps(ks.iter().map(|k| k.exp()).collect(), [roots.len(), 1]),
            variance: jumps(roots.iter().map(|root| root * root).collect(), [1, roots.len()]),
            covariances: vec![0.0; ks.len()],
            ks,
        }
    }

    /// `local` has the local variances of the inner nodes, and `mean` is that of the factor.
    fn set(&mut self, local: &[f64], expected: &[f64], factor: Process, mean: f64) {
        let Process { kappa, theta, sigma, rho, .. } = factor;
        let shares = &self.variance.nodes;
        let count = shares.len();
        let of_variance = |(j, &u): (usize, &f64)| {
            self.variance.matching(j, kappa * theta / mean * (1.0 - u), sigma * sigma * u / mean)
        };
        let of_variance = Vec::from_iter(shares.iter().enumerate().map(of_variance));
        for (i, local) in (1..).zip(local) {
            let squared = local / expected[i];
            let moneyness = self.spot.nodes[i];
            let unit = self.spot.matching(i, 0.0, squared * moneyness * moneyness);
            zip(&mut self.spot.rates[i * count..], shares)
                .for_each(|(rates, u)| *rates = unit.map(|rate| rate * u));
            self.covariances[i] = rho * sigma * (squared / mean).sqrt() * moneyness;
        }
        self.variance.rates.chunks_mut(count).for_each(|line| line.copy_from_slice(&of_variance));
    }

    /// The change in each mass over a time, at its present rate.
    fn change(&self, masses: &[f64], time: f64) -> Vec<f64> {
        let mut change = vec![0.0; masses.len()];
        self.spot.add_flows(masses, time, &mut change);
        self.variance.add_flows(masses, time, &mut change);
        let count = self.variance.nodes.len();
        for (i, [below, _, above]) in (1..).zip(self.spot.nodes.array_windows()) {
            let weight = time * self.covariances[i] / (above - below);
            for (j, [low, own, high]) in (1..).zip(self.variance.nodes.array_windows()) {
                let node = i * count + j;
                let flow = weight * own / (high - low) * masses[node];
                change[node + count + 1] += flow;
                change[node - count - 1] += flow;
                change[node + count - 1] -= flow;
                change[node - count + 1] -= flow;
            }
        }
        change
    }

    fn step(&self, masses: &mut [f64], time: f64) {
        let solve = |mut values: Vec<f64>| {
            [&self.spot, &self.variance]
                .iter()
                .for_each(|jumps| jumps.solve(THETA * time, &mut values));
            values
        };
        let explicit = self.change(masses, time);
        let predicted = solve(explicit.clone());
        let rest = zip(zip(explicit, self.change(&predicted, 0.5 * time)), &predicted);
        let corrected =
            solve(rest.map(|((explicit, more), predicted)| explicit + more - predicted).collect());
        zip(masses, zip(predicted, corrected))
            .for_each(|(mass, (first, second))| *mass += first + second);
    }

    /// The mean of the variance at each node of the moneyness.
    fn expected_variances(&self, masses: &[f64]) -> Vec<f64> {
        let shares = &self.variance.nodes;
        let money = self.ks.partition_point(|&k| k < 0.0);
        let mut expected = vec![1.0; self.ks.len()];
        for i in (money..self.ks.len()).chain((0..money).rev()) {
            let inner = expected[if i > money { i - 1 } else { money.min(i + 1) }];
            let line = zip(&masses[i * shares.len()..], shares)
                .map(|(mass, share)| (mass.max(0.0), share));
            let (mass, total) = line
                .fold((LEAST_MASS, LEAST_MASS * inner), |(masses, total), (mass, share)| {
                    (masses + mass, total + mass * share)
                });
            expected[i] = (total / mass).max(LEAST_SHARE);
        }
        expected
    }
}

/// About `count` nodes for the root of the variance over its mean. One of them is 1.
fn variance_roots(factor: Process, horizon: f64, count: f64) -> Vec<f64> {
    let times = (1..=8).map(|eighth| horizon * f64::from(eighth) / 8.0);
    let variation = times.map(|time| factor.squared_variation(time)).fold(1e-12, f64::max).min(1e3);
    let reach = (REACH * 0.5 * variation.sqrt()).max((1.0 + 12.0 * variation).sqrt() - 1.0);
    let scale = (0.2 * reach).min(1.0);
    let ends = [reach.min(1.0), reach].map(|distance| (distance / scale).asinh());
    let counts =
        ends.map(|end| (count * end / (ends[0] + ends[1])).ceil().max(0.25 * count).ceil() as i32);
    let root = |j: i32| {
        let side = usize::from(j > 0);
        (1.0 + scale * (ends[side] * f64::from(j) / f64::from(counts[side])).sinh()).max(0.0)
    };
    (-counts[0]..=counts[1]).map(root).collect()
}

impl Jumps {
    /// The rates from a node that have this drift and variance, or the least variance that keeps them positive.
    fn matching(&self, node: usize, drift: f64, variance: f64) -> [f64; 2] {
        let gap = |from: usize| self.nodes[from + 1] - self.nodes[from];
        if node == 0 {
            return [0.0, drift.max(0.0) / gap(0)];
        } else if node + 1 == self.nodes.len() {
            return [(-drift).max(0.0) / gap(node - 1), 0.0];
        }
        let [down, up] = [gap(node - 1), gap(node)];
        let variance = variance.max(drift * up).max(-drift * down);
        [
            (variance - drift * up) / (down * (down + up)),
            (variance + drift * down) / (up * (down + up)),
        ]
    }

    fn add_flows(&self, masses: &[f64], time: f64, change: &mut [f64]) {
        let stride = self.strides[0];
        for (node, (mass, rates)) in zip(masses, &self.rates).enumerate() {
            let [fall, rise] = rates.map(|rate| time * rate * mass);
            change[node] -= fall + rise;
            change[node.saturating_sub(stride)] += fall;
            change[(node + stride).min(masses.len() - 1)] += rise;
        }
    }

    /// Takes an implicit step of length `time`, by Thomas's algorithm on all lines side by side.
    fn solve(&self, time: f64, values: &mut [f64]) {
        let [along, across] = self.strides;
        let count = self.nodes.len();
        let lines = values.len() / count;
        let nodes = |index: usize| (0..lines).map(move |line| index * along + line * across);
        let mut inverses = vec![0.0; values.len()];
        for index in 0..count {
            for node in nodes(index) {
                let [fall, rise] = self.rates[node].map(|rate| time * rate);
                let mut pivot = 1.0 + fall + rise;
                if index > 0 {
                    let passed = time * self.rates[node - along][1] * inverses[node - along];
                    pivot -= passed * fall;
                    values[node] += passed * values[node - along];
                }
                inverses[node] = pivot.recip();
            }
        }
        for index in (0..count).rev() {
            for node in nodes(index) {
                if index + 1 < count {
                    values[node] += time * self.rates[node + along][0] * values[node + along];
                }
                values[node] *= inverses[node];
            }
        }
    }
}
