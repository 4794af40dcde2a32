//! The Gumbel copula (Chauhan 2009, table 4.1), with dependence in the upper tail.
//!
//! It is written in a = -ln u, b = -ln v and the lift δ with -ln C = a e^δ, which no theta can
//! make overflow.

use super::Family;
use crate::math::elementary::{exp, exp_m1, ln, ln_1p, softplus};
use crate::math::normal::{minus_ln_cdf, score_of_minus_ln};
use crate::math::simd::{Block, Column, lanes};

/// Halley's method reaches rounding in this many steps from the start below, at any theta.
const HALLEY_STEPS: usize = 5;

pub struct Gumbel;

impl Family for Gumbel {
    fn parameter_range(&self) -> [f64; 2] {
        [1.0, f64::INFINITY]
    }

    fn kendall_tau(&self, theta: f64) -> f64 {
        1.0 - 1.0 / theta
    }

    fn parameter_at(&self, kendall_tau: f64) -> f64 {
        1.0 / (1.0 - kendall_tau)
    }

    fn tails(&self, theta: f64) -> [f64; 2] {
        [0.0, 2.0 - (1.0 / theta).exp2()]
    }

    fn conditional(&self, theta: f64, first: &Block, second: &Block) -> Block {
        let (a, b) = (self.coordinates(first), self.coordinates(second));
        let per_theta = 1.0 / theta;
        let lift = lanes!(|a, b| softplus(theta * ln(b / a)) * per_theta);
        lanes!(|a, lift| exp(-a * exp_m1(lift) - (theta - 1.0) * lift))
    }

    /// Solves a (e^δ - 1) + (θ - 1) δ = c for the lift, from the smaller of two upper bounds.
    fn conditional_quantile(&self, theta: f64, first: &Block, draws: &Block) -> Block {
        let (a, c) = (self.coordinates(first), self.coordinates(draws));
        let (linear, per_theta) = (theta - 1.0, 1.0 / theta);
        let mut lift = lanes!(|a, c| ln_1p(c / a).min(c / (a + linear)));
        for _ in 0..HALLEY_STEPS {
            lift = lanes!(|a, c, lift| {
                let grown = a * exp_m1(lift);
                let miss = grown + linear * lift - c;
                let slope = a + grown + linear;
                lift - miss * slope / (slope * slope - 0.5 * miss * (a + grown))
            });
        }
        let b = lanes!(|a, lift| a * exp(lift + ln(-exp_m1(-theta * lift)) * per_theta));
        lanes!(|b| score_of_minus_ln(b))
    }

    fn coordinates(&self, scores: &Block) -> Block {
        lanes!(|scores| minus_ln_cdf(scores))
    }

    fn log_likelihood(&self, theta: f64, first: &Column, second: &Column) -> f64 {
        let per_theta = 1.0 / theta;
        first.sum_with(second, |a, b| {
            let gap = lanes!(|a, b| ln(a / b).abs());
            let lift = lanes!(|gap| ln_1p(exp(-theta * gap)) * per_theta);
            lanes!(|a, b, gap, lift| {
                let joint = a.max(b) * exp(lift);
                a + b - joint - (theta - 1.0) * (gap + 2.0 * lift) + ln_1p((theta - 1.0) / joint)
            })
        })
    }
}
