//! Merton (1976).

use super::black_scholes::{Normal, diffusion};
use super::parametric::{Parametric, parametric};
use super::search::SmileSummary;
use crate::base::MAX_VOLATILITY;
use crate::fourier::{Factor, ROUNDING};
use crate::math::complex::{self, Complex, size};
use crate::math::elementary::exp_m1;
use crate::math::simd::{Block, lanes};

parametric!(Merton {
    /// The volatility between jumps, as a decimal per √year. Vega is the derivative with respect to it.
    volatility: [0.0, MAX_VOLATILITY], [1e-3, 5.0], 0.02;
    /// The mean number of jumps a year.
    intensity: [0.0, 1e6], [0.0, 200.0], 0.02;
    /// The mean of the logarithm of a jump's factor.
    jump_mean: [-100.0, 100.0], [-5.0, 5.0], 0.05;
    /// The standard deviation of the logarithm of a jump's factor.
    jump_volatility: [0.0, 10.0], [1e-3, 3.0], 0.02;
});

impl Parametric for Merton {
    const RUGGED: bool = true;

    fn factors(&self, expiry: f64) -> Vec<Box<dyn Factor>> {
        let jump = Normal { mean: self.jump_mean, variance: self.jump_volatility.powi(2) };
        let jumps =
            Some(Jumps { count: self.intensity * expiry, jump }).filter(|jumps| jumps.count > 0.0);
        diffusion(self.volatility, expiry)
            .into_iter()
            .chain(jumps.map(|jumps| Box::new(jumps) as _))
            .collect()
    }

    fn volatility_level(&self) -> f64 {
        self.volatility
    }

    fn with_volatility_shifted(self, shift: f64) -> Self {
        Self { volatility: self.volatility + shift, ..self }
    }

    fn starts(summary: &SmileSummary) -> Vec<Self> {
        let start = |(time, skew): (f64, f64)| {
            let intensity = 0.2 / time;
            let skew = 1.22 * skew;
            let jump = (0.4 * summary.first_variance / intensity).sqrt();
            let volatility = (0.7 * summary.first_variance).sqrt();
            Self {
                volatility,
                intensity,
                jump_mean: skew * jump,
                jump_volatility: jump * (1.0 - skew * skew).sqrt(),
            }
        };
        summary.shapes().map(start).collect()
    }
}

/// A Poisson number of normal jumps.
struct Jumps {
    count: f64,
    jump: Normal,
}

impl Factor for Jumps {
    #[inline(always)]
    fn exponent(&self, z: Complex) -> (Complex, f64) {
        let (one, one_size) = self.jump.exponent(z);
        let grown = complex::exp_m1(one);
        (grown * self.count, self.count * (size(grown) + one_size * size(1.0 + grown)))
    }

    /// The real part oscillates, so the envelope uses the modulus of the jump's transform instead.
    fn envelope(&self, alpha: f64, u: &Block) -> Block {
        let one = self.jump.envelope(alpha, u);
        let count = self.count;
        lanes!(|one| count * (exp_m1(one) + ROUNDING * exp_m1(one).abs()))
    }

    fn decay(&self, _alpha: f64, _u: f64, _level: f64, _secant: f64) -> f64 {
        0.0
    }

    /// At a wider angle the jump's transform would grow before it fell.
    fn widest_angle(&self) -> f64 {
        (1.2 * self.jump.variance.sqrt()).atan2(self.jump.mean.abs()).min(self.jump.widest_angle())
    }

    fn ceiling(&self, vertex: f64, angle: f64) -> Option<f64> {
        self.jump.ceiling(vertex, angle).map(|one| self.count * one.exp_m1())
    }
}
