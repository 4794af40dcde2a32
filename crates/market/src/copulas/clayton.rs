//! The Clayton copula (Chauhan 2009, table 4.1), with dependence in the lower tail.
//!
//! It is written in a = -ln u and b = -ln v with the larger factored out, so that no exponent is
//! positive and no theta can overflow.

use super::Family;
use crate::math::elementary::{exp, exp_m1, ln, ln_1p, softplus};
use crate::math::normal::{minus_ln_cdf, score_of_minus_ln};
use crate::math::simd::{Block, Column, lanes};

pub struct Clayton;

/// θ (-ln C - max(a, b)).
#[inline(always)]
fn excess(theta: f64, a: f64, b: f64) -> f64 {
    ln_1p(-exp(-theta * (a - b).abs()) * exp_m1(-theta * a.min(b)))
}

impl Family for Clayton {
    fn parameter_range(&self) -> [f64; 2] {
        [0.0, f64::INFINITY]
    }

    fn kendall_tau(&self, theta: f64) -> f64 {
        1.0 / (1.0 + 2.0 / theta)
    }

    fn parameter_at(&self, kendall_tau: f64) -> f64 {
        2.0 * kendall_tau / (1.0 - kendall_tau)
    }

    fn tails(&self, theta: f64) -> [f64; 2] {
        [(-1.0 / theta).exp2(), 0.0]
    }

    fn conditional(&self, theta: f64, first: &Block, second: &Block) -> Block {
        let (a, b) = (self.coordinates(first), self.coordinates(second));
        let per_theta = 1.0 / theta;
        lanes!(|a, b| exp(-(1.0 + theta) * ((b - a).max(0.0) + excess(theta, a, b) * per_theta)))
    }

    /// Follows Chauhan's §4.5.1, computed in logarithms.
    fn conditional_quantile(&self, theta: f64, first: &Block, draws: &Block) -> Block {
        let (a, c) = (self.coordinates(first), self.coordinates(draws));
        let power = theta / (1.0 + theta);
        let per_theta = 1.0 / theta;
        let b = lanes!(|a, c| softplus(theta * a + ln(exp_m1(power * c))) * per_theta);
        lanes!(|b| score_of_minus_ln(b))
    }

    fn coordinates(&self, scores: &Block) -> Block {
        lanes!(|scores| minus_ln_cdf(scores))
    }

    fn log_likelihood(&self, theta: f64, first: &Column, second: &Column) -> f64 {
        let constant = theta.ln_1p();
        let power = 2.0 + 1.0 / theta;
        first.sum_with(second, |a, b| {
            lanes!(|a, b| constant + a.min(b) - theta * (a - b).abs() - power * excess(theta, a, b))
        })
    }
}
