//! The Student t copula (Chauhan 2009, §4.1.2), on the angles of [`crate::math::student`].

use std::f64::consts::TAU;
use std::sync::OnceLock;

use super::Family;
use super::gaussian::{Gaussian, residual};
use super::grid::Fold;
use crate::math::elementary::{asinh, exp, exp_m1, ln_1p, sinh};
use crate::math::normal;
use crate::math::simd::{Block, Column, WIDTH, lanes};
use crate::math::student::Student;

/// Beyond this angle sinh and cosh are equal, and their squares still far from overflow.
const WIDE_ANGLE: f64 = 150.0;

pub struct StudentT {
    marginal: Student,
    /// The conditional law, which has one more degree of freedom. It is built lazily: a likelihood never needs it.
    conditional: OnceLock<Student>,
}

impl StudentT {
    pub fn new(dof: f64) -> Self {
        Self { marginal: Student::new(dof), conditional: OnceLock::new() }
    }

    fn conditional_law(&self) -> &Student {
        self.conditional.get_or_init(|| Student::new(self.marginal.dof() + 1.0))
    }
}

/// `sinh a / cosh b`, capped where only its sign still matters.
#[inline(always)]
fn sinh_over_cosh(a: f64, b: f64) -> f64 {
    let leading = exp((a.abs() - b.abs()).min(WIDE_ANGLE));
    (leading * exp_m1(-2.0 * a.abs()) / (2.0 + exp_m1(-2.0 * b.abs()))).copysign(a)
}

impl Family for StudentT {
    fn parameter_range(&self) -> [f64; 2] {
        Gaussian.parameter_range()
    }

    fn kendall_tau(&self, rho: f64) -> f64 {
        Gaussian.kendall_tau(rho)
    }

    fn parameter_at(&self, kendall_tau: f64) -> f64 {
        Gaussian.parameter_at(kendall_tau)
    }

    /// Both are 2 t_(ν+1)(-√((ν + 1)(1 - ρ)/(1 + ρ))).
    fn tails(&self, rho: f64) -> [f64; 2] {
        let angle = ((1.0 - rho) / (1.0 + rho)).sqrt().asinh();
        [2.0 * normal::tail(self.conditional_law().scores(&[angle; WIDTH])[0]); 2]
    }

    fn conditional(&self, rho: f64, first: &Block, second: &Block) -> Block {
        let per_residual = 1.0 / residual(rho);
        let (x, y) = (self.marginal.angles(first), self.marginal.angles(second));
        let angles = lanes!(|x, y| asinh(
            (sinh_over_cosh(y, x) - rho * sinh_over_cosh(x, x)) * per_residual
        ));
        let scores = self.conditional_law().scores(&angles);
        lanes!(|scores| normal::cdf(scores))
    }

    fn conditional_quantile(&self, rho: f64, first: &Block, draws: &Block) -> Block {
        let residual = residual(rho);
        let (x, noise) = (self.marginal.angles(first), self.conditional_law().angles(draws));
        self.marginal.scores(&lanes!(|x, noise| {
            let near = x.clamp(-WIDE_ANGLE, WIDE_ANGLE);
            let value = sinh(near);
            let angle = asinh(rho * value + residual * (1.0 + value * value).sqrt() * sinh(noise));
            angle + (x - near).copysign(angle)
        }))
    }

    /// If the first value is extreme then so is the second, which therefore crosses zero steeply.
    fn fold(&self, rho: f64, first: f64) -> Option<Fold> {
        let angle = self.marginal.angles(&[first; WIDTH])[0];
        let residual = residual(rho);
        let crossing = (-rho * angle.tanh() / residual).asinh();
        let draw = self.conditional_law().scores(&[crossing; WIDTH])[0];
        Some(Fold { draw, width: 1.0 / angle.sinh().hypot(residual) })
            .filter(|fold| fold.width < 1.0)
    }

    /// t / √ν.
    fn coordinates(&self, scores: &Block) -> Block {
        let angles = self.marginal.angles(scores);
        lanes!(|angles| sinh(angles.clamp(-WIDE_ANGLE, WIDE_ANGLE)))
    }

    fn log_likelihood(&self, rho: f64, first: &Column, second: &Column) -> f64 {
        let dof = self.marginal.dof();
        let per_residual = 1.0 / residual(rho);
        let constant = (dof / TAU * per_residual).ln() - 2.0 * self.marginal.ln_peak();
        first.sum_with(second, |x, y| {
            lanes!(|x, y| {
                let surprise = (y - rho * x) * per_residual;
                let joint = ln_1p(x * x + surprise * surprise);
                let apart = ln_1p(x * x + y * y + (x * y) * (x * y));
                constant - (0.5 * dof + 1.0) * joint + 0.5 * (dof + 1.0) * apart
            })
        })
    }
}
