//! The true price: given the common factor the stocks are independent, so their sum is a convolution.
//!
//! The common factor mostly just scales that sum, and tilts its weights slowly. So the convolution is
//! done at a few values of the factor, and interpolated at a fixed strike relative to the sum.

use std::iter::zip;

use rayon::prelude::*;

use super::conditional::{Conditional, Lattice, Parts, cubic};
use super::factors::{Atoms, Factors};
use super::market::Basket;
use crate::base::{Context, Result, parallel};
use crate::math::Estimate;
use crate::math::elementary::{exp, exp_m1};
use crate::math::simd::{Column, ZEROS, lanes, update};

/// The first level whose error is estimated. Each level has twice the nodes and atoms of the one before.
const FIRST_JUDGED: u32 = 2;
const LAST_LEVEL: u32 = 6;

/// The error from truncating the factors' tables and the lattices, as a fraction of the forward.
const FLOOR: f64 = 1e-8;

/// Atoms of the common factor with less weight than this take the nearest convolution.
const FAINT: f64 = 1e-10;

/// The undiscounted puts, and the refinement level that they needed. The weights must not be negative.
pub fn puts(
    basket: &Basket,
    factors: &Factors,
    strikes: &[f64],
    tolerance: f64,
    context: &Context,
) -> Result<(Vec<Estimate>, u32)> {
    // Strikes near the money also measure a level's error, in case one strike's prices agree by chance.
    let strikes: Vec<f64> = strikes
        .iter()
        .copied()
        .chain(
            [-0.5, 0.0, 0.5]
                .map(|away| basket.forward() + away * basket.width(factors.correlation)),
        )
        .collect();
    let at = |level: u32| puts_at(basket, factors, &strikes, level, context);
    let mut found: Vec<Vec<f64>> = parallel::try_map(0..FIRST_JUDGED + 1, at)?;
    loop {
        let level = found.len() as u32 - 1;
        let [older, old, new] = [3, 2, 1].map(|back| &found[found.len() - back]);
        let step = |i: usize| (new[i] - old[i]).abs();
        let typical = (strikes.len() - 3..strikes.len()).map(step).fold(0.0, f64::max);
        let error = |i: usize| {
            step(i)
                + (old[i] - older[i]).abs() / 8.0
                + typical / 4.0
                + FLOOR * basket.gross().max(strikes[i].min(100.0 * basket.gross()))
                + 1e-14 * strikes[i].abs()
        };
        let puts: Vec<Estimate> =
            (0..strikes.len() - 3).map(|i| Estimate::new(new[i], error(i))).collect();
        let attainable = |(put, strike): (&Estimate, &f64)| {
            put.error <= tolerance.max(1.5 * FLOOR * basket.gross().max(*strike))
        };
        if level == LAST_LEVEL || zip(&puts, &strikes).all(attainable) {
            return Ok((puts, level));
        }
        found.push(at(level + 1)?);
    }
}

pub fn puts_at(
    basket: &Basket,
    factors: &Factors,
    strikes: &[f64],
    level: u32,
    context: &Context,
) -> Result<Vec<f64>> {
    let rho = factors.correlation;
    let stocks = basket.amounts.len();
    // Near a correlation of 1, nothing smooths the payoff's kink between the common factor's atoms.
    let kinked = if rho > 0.99 { 4096 } else { 512 };
    // Few stocks do little to smooth one another's atoms, and cost little.
    let common = factors.common.atoms(kinked << level);
    let own = factors.own.atoms(if stocks < 8 { 512 } else { 128 } << level);
    let median = own.values.values()[own.weights.len() / 2];
    let cumulants = basket.cumulants(1.0);
    // At the common factor x, a stock's median is exp(start + deviation × x), and its mean 1 + lift times that.
    let lifts: Vec<f64> = zip(&basket.deviations, &cumulants)
        .map(|(deviation, cumulant)| ((1.0 - rho) * cumulant - deviation * median).exp_m1())
        .collect();
    let starts: Vec<f64> = (0..stocks)
        .map(|j| basket.amounts[j].max(1e-200).ln() + basket.deviations[j] * median - cumulants[j])
        .collect();
    let total = |factor: &dyn Fn(usize) -> f64| {
        common.values.map(|x| {
            let mut sum = ZEROS;
            for (j, (&start, &deviation)) in zip(&starts, &basket.deviations).enumerate() {
                let sum = &mut sum;
                let factor = factor(j);
                update!(sum, |x| sum + factor * exp((start + deviation * x).clamp(-650.0, 650.0)));
            }
            sum
        })
    };
    let medians = total(&|_| 1.0);
    let excesses = total(&|j| lifts[j]);

    let nodes = Nodes::new(&common, basket, level);
    let highest_strike = strikes.iter().copied().fold(0.0, f64::max);
    let lowest_median = zip(medians.values(), &common.weights)
        .find(|(_, weight)| **weight > FAINT)
        .map_or(0.0, |(median, _)| *median);
    let conditionals = if factors.own.is_still() {
        Vec::new()
    } else {
        let moves: Vec<Column> = basket
            .deviations
            .iter()
            .map(|&deviation| {
                own.values.map(|x| lanes!(|x| exp_m1((deviation * (x - median)).min(600.0))))
            })
            .collect();
        let summary = |(moves, &lift): (&Column, &f64)| {
            [
                lift,
                zip(moves.values(), &own.weights)
                    .map(|(moved, weight)| weight * moved.min(1.0).powi(2))
                    .sum(),
                moves.values()[0],
            ]
        };
        let summaries: Vec<[f64; 3]> = zip(&moves, &lifts).map(summary).collect();
        let parts = Parts { moves: &moves, weights: &own.weights, summaries: &summaries };
        let lattice = Lattice::new(256 << level);
        let convolve = |node: usize| {
            let logs: Vec<f64> = zip(&starts, &basket.deviations)
                .map(|(start, deviation)| start + deviation * nodes.at(node))
                .collect();
            let largest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let sum: f64 = logs.iter().map(|log| (log - largest).exp()).sum();
            let shares: Vec<f64> = logs.iter().map(|log| (log - largest).exp() / sum).collect();
            Conditional::new(
                &parts,
                &shares,
                highest_strike / lowest_median - 1.0,
                &lattice,
                context,
            )
        };
        parallel::try_map(0..nodes.count, convolve)?
    };

    let blends: Vec<(usize, [f64; 4])> =
        common.values.values().iter().map(|&x| nodes.blend(x)).collect();
    let put = |&strike: &f64| {
        let given = |atom: usize| {
            let median = medians.values()[atom];
            let (first, weights) = blends[atom];
            let relative = strike / median - 1.0;
            let optional: f64 = zip(weights, conditionals.iter().skip(first))
                .map(|(weight, node)| weight * node.out_of_the_money(relative))
                .sum();
            common.weights[atom]
                * (median * optional
                    + if relative > 0.0 { strike - median - excesses.values()[atom] } else { 0.0 })
        };
        context.poll().map(|()| if strike > 0.0 { (0..blends.len()).map(given).sum() } else { 0.0 })
    };
    strikes.par_iter().with_min_len(4).map(put).collect()
}

/// The values of the common factor at which the sum is convolved, evenly spaced in asinh(x / 2).
struct Nodes {
    count: usize,
    first: f64,
    step: f64,
}

impl Nodes {
    fn new(common: &Atoms, basket: &Basket, level: u32) -> Self {
        let mut notable = zip(common.values.values(), &common.weights)
            .filter(|(_, weight)| **weight > FAINT)
            .map(|(x, _)| (0.5 * x).asinh());
        let first = notable.next().unwrap_or(0.0);
        let span = notable.next_back().map_or(0.0, |last| last - first);
        let tilts = span > 1e-9
            && basket.deviations.iter().any(|&deviation| deviation != basket.deviations[0]);
        let count = if tilts { [5, 8, 12, 18, 27, 40, 60][level as usize] } else { 1 };
        Self { count, first, step: span / (count - 1).max(1) as f64 }
    }

    fn at(&self, node: usize) -> f64 {
        2.0 * (self.first + self.step * node as f64).sinh()
    }

    /// The first of the nodes around a point, and their weights.
    fn blend(&self, x: f64) -> (usize, [f64; 4]) {
        if self.count == 1 {
            return (0, [1.0, 0.0, 0.0, 0.0]);
        }
        let position =
            (((0.5 * x).asinh() - self.first) / self.step).clamp(0.0, (self.count - 1) as f64);
        let second = (position as usize).clamp(1, self.count - 3);
        (second - 1, cubic(position - second as f64))
    }
}
