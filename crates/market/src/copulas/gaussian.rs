//! The Gaussian copula (Chauhan 2009, §4.1.1).

use std::f64::consts::FRAC_PI_2;

use super::Family;
use crate::math::normal;
use crate::math::simd::{Block, Column, lanes};

pub struct Gaussian;

/// √(1 - ρ²), without cancellation near ±1.
pub fn residual(rho: f64) -> f64 {
    ((1.0 - rho) * (1.0 + rho)).sqrt()
}

impl Family for Gaussian {
    fn parameter_range(&self) -> [f64; 2] {
        [-1.0, 1.0]
    }

    fn kendall_tau(&self, rho: f64) -> f64 {
        rho.asin() / FRAC_PI_2
    }

    fn parameter_at(&self, kendall_tau: f64) -> f64 {
        (FRAC_PI_2 * kendall_tau).sin()
    }

    fn conditional(&self, rho: f64, first: &Block, second: &Block) -> Block {
        let per_residual = 1.0 / residual(rho);
        lanes!(|first, second| normal::cdf((second - rho * first) * per_residual))
    }

    fn conditional_quantile(&self, rho: f64, first: &Block, draws: &Block) -> Block {
        let residual = residual(rho);
        lanes!(|first, draws| rho * first + residual * draws)
    }

    fn coordinates(&self, scores: &Block) -> Block {
        *scores
    }

    fn log_likelihood(&self, rho: f64, first: &Column, second: &Column) -> f64 {
        let per_residual = 1.0 / residual(rho);
        let constant = -residual(rho).ln();
        first.sum_with(second, |x, y| {
            lanes!(|x, y| {
                let surprise = (y - rho * x) * per_residual;
                constant + 0.5 * (y - surprise) * (y + surprise)
            })
        })
    }
}
