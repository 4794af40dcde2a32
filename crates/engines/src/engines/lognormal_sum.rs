//! Options on a weighted sum of a few lognormal prices, with weights of either sign (Choi 2018).
//!
//! Along one direction the sum rises, so the option has a closed form there. What is left is smooth, and a product of
//! short Gauss-Hermite rules integrates it.

use std::iter::zip;

use nalgebra::{DMatrix, DVector};

use crate::base::{Context, Result};
use crate::math::{Estimate, normal};
use crate::quotes::OptionType;

/// A rule has about this many nodes for each unit of its direction's weight beside the first: in the price, and in the
/// coarser sum that gives its error.
const NODES_A_UNIT: [f64; 2] = [14.0, 9.0];
const MOST_NODES: [usize; 2] = [48, 32];

/// Rules are shortened until their product has at most this many nodes.
const MOST_IN_ALL: usize = 40_000;

/// A loading of the wrong sign is replaced by this share of its price's deviation.
const LEAST_LOADING: f64 = 0.01;

const MAX_NEWTON_STEPS: usize = 100;

/// Beyond this score the option is sure to pay, or not to.
const FARTHEST: f64 = 40.0;

pub struct LognormalSum {
    /// Each weight times its forward.
    amounts: Vec<f64>,
    /// The loading of each log price on the first direction, which has the sign of its amount, and on each other one.
    first: Vec<f64>,
    others: Vec<Vec<f64>>,
    /// How far the sum moves along the first direction, per unit of the length of the amounts.
    strength: f64,
}

/// The nodes and weights of the Gauss-Hermite rule for a standard normal (Golub and Welsch 1969).
fn hermite(count: usize) -> Vec<[f64; 2]> {
    let jacobi = DMatrix::from_fn(count, count, |i, j| {
        if i.abs_diff(j) == 1 { (i.max(j) as f64).sqrt() } else { 0.0 }
    });
    let eigen = jacobi.symmetric_eigen();
    (0..count)
        .map(|node| [eigen.eigenvalues[node], eigen.eigenvectors[(0, node)].powi(2)])
        .collect()
}

impl LognormalSum {
    /// `covariance` is that of the logs of two prices.
    pub fn new(amounts: &[f64], covariance: impl Fn(usize, usize) -> f64) -> Self {
        let held = Vec::from_iter((0..amounts.len()).filter(|&i| amounts[i] != 0.0));
        let amounts = Vec::from_iter(held.iter().map(|&i| amounts[i]));
        if held.is_empty() {
            return Self { amounts, first: Vec::new(), others: Vec::new(), strength: 1.0 };
        }
        let eigen = DMatrix::from_fn(held.len(), held.len(), |i, j| covariance(held[i], held[j]))
            .symmetric_eigen();
        let least = 1e-14 * eigen.eigenvalues.max() + 1e-30;
        let roots = eigen.eigenvalues.map(|value| value.max(least).sqrt());
        let root = &eigen.eigenvectors * DMatrix::from_diagonal(&roots);
        let shares = DVector::from_column_slice(&amounts).normalize();
        let steepest = &root * (root.transpose() * &shares).normalize();
        let rising = DVector::from_fn(held.len(), |i, _| {
            shares[i].signum()
                * (shares[i].signum() * steepest[i]).max(LEAST_LOADING * root.row(i).norm())
        });
        let first =
            &rising / (eigen.eigenvectors.transpose() * &rising).component_div(&roots).norm();
        let rest = (&root * root.transpose() - &first * first.transpose()).symmetric_eigen();
        let others = zip(rest.eigenvalues.iter(), rest.eigenvectors.column_iter())
            .filter(|(value, _)| **value > 10.0 * least);
        Self {
            amounts,
            others: others
                .map(|(value, vector)| vector.iter().map(|own| own * value.sqrt()).collect())
                .collect(),
            strength: first.dot(&shares),
            first: first.as_slice().to_vec(),
        }
    }

    /// The undiscounted price.
    pub fn price(&self, option: OptionType, strike: f64, context: &Context) -> Result<Estimate> {
        let mut scale = 1.0;
        while self.counts(0, scale).iter().product::<usize>() > MOST_IN_ALL {
            scale *= 0.9;
        }
        let [fine, coarse] =
            [0, 1].map(|level| self.integral(&self.counts(level, scale), option, strike, context));
        let (fine, coarse) = (fine?, coarse?);
        let gross = self.amounts.iter().map(|amount| amount.abs()).sum::<f64>() + strike.abs();
        Ok(Estimate::new(fine, (fine - coarse).abs() + 1e-14 * gross))
    }

    fn counts(&self, level: usize, scale: f64) -> Vec<usize> {
        let count = |loadings: &Vec<f64>| {
            let length = loadings.iter().map(|own| own * own).sum::<f64>().sqrt();
            let wanted = (NODES_A_UNIT[level] * (length / self.strength).max(0.5 * length))
                .min(MOST_NODES[level] as f64);
            (scale * wanted) as usize + 3 - level
        };
        self.others.iter().map(count).collect()
    }

    fn integral(
        &self,
        counts: &[usize],
        option: OptionType,
        strike: f64,
        context: &Context,
    ) -> Result<f64> {
        // Each price's factor at each node is divided by its mean under the rule, so that forwards are exact.
        let factors = |(&count, loadings): (&usize, &Vec<f64>)| {
            let rule = hermite(count);
            let means = Vec::from_iter(loadings.iter().map(|loading| {
                rule.iter().map(|[z, weight]| weight * (loading * z).exp()).sum::<f64>()
            }));
            let at_node = |&[z, weight]: &[f64; 2]| {
                (
                    weight,
                    zip(loadings, &means)
                        .map(|(loading, mean)| (loading * z).exp() / mean)
                        .collect(),
                )
            };
            rule.iter().map(at_node).collect()
        };
        let rules: Vec<Vec<(f64, Vec<f64>)>> = zip(counts, &self.others).map(factors).collect();
        let (mut total, mut score) = (0.0, 0.0);
        let mut amounts = self.amounts.clone();
        for node in 0..counts.iter().product() {
            context.poll()?;
            amounts.copy_from_slice(&self.amounts);
            let (mut weight, mut rest) = (1.0, node);
            for rule in &rules {
                let (own, factors) = &rule[rest % rule.len()];
                zip(&mut amounts, factors).for_each(|(amount, factor)| *amount *= factor);
                (weight, rest) = (weight * own, rest / rule.len());
            }
            score = self.score_at(&amounts, strike, score);
            let sign = option.sign();
            let received: f64 = zip(&amounts, &self.first)
                .map(|(amount, loading)| {
                    amount * normal::cdf(normal::limited(sign * (loading - score)))
                })
                .sum();
            total +=
                weight * sign * (received - strike * normal::cdf(normal::limited(-sign * score)));
        }
        Ok(total)
    }

    /// Where along the first direction the sum reaches the strike, by Newton's method within a bracket.
    fn score_at(&self, amounts: &[f64], strike: f64, start: f64) -> f64 {
        let ([mut low, mut high], mut score) = ([-FARTHEST, FARTHEST], start.clamp(-8.0, 8.0));
        for _ in 0..MAX_NEWTON_STEPS {
            let (mut gap, mut slope) = (-strike, 0.0);
            for (amount, loading) in zip(amounts, &self.first) {
                let part = amount * (loading * (score - 0.5 * loading)).exp();
                (gap, slope) = (gap + part, slope + loading * part);
            }
            *(if gap < 0.0 { &mut low } else { &mut high }) = score;
            let next = Some(score - gap / slope)
                .filter(|next| (low..=high).contains(next))
                .unwrap_or(low.midpoint(high));
            // The price is stationary in the score, so its error is of second order in this one.
            if (next - std::mem::replace(&mut score, next)).abs() < 1e-6 {
                break;
            }
        }
        score
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::quotes::{Claim, black};

    #[test]
    fn an_exchange_has_margrabes_price() {
        for rho in [-0.6, 0.3, 0.9] {
            let deviations = [0.2, 0.45];
            let covariance =
                |i: usize, j: usize| deviations[i] * deviations[j] * if i == j { 1.0 } else { rho };
            let found = LognormalSum::new(&[100.0, -90.0], covariance)
                .price(OptionType::Call, 0.0, &Context::default())
                .unwrap();
            let deviation = (covariance(0, 0) + covariance(1, 1) - 2.0 * covariance(0, 1)).sqrt();
            let exact =
                black::value(Claim::european(OptionType::Call, 90.0), 100.0, 1.0, deviation)
                    .price
                    .value;
            assert!(
                (found.value - exact).abs() <= found.error + 1e-11 && found.error < 1e-4,
                "{rho}: {found:?}, {exact}"
            );
        }
    }
}
