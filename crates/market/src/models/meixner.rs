//! The Meixner process (Schoutens 2002).

use std::f64::consts::PI;

use super::parametric::{Parametric, Unmet, parametric};
use super::search::SmileSummary;
use crate::base::Shown;
use crate::fourier::Factor;
use crate::math::complex::{self, Complex, size};

parametric!(Meixner {
    /// The scale of the jumps of the log price, positive.
    alpha: [1e-12, 2.0 * PI], [1e-4, 2.0 * PI], 1e-6;
    /// The asymmetry of the jumps, above −π. A negative value tilts the smile towards low strikes. alpha + beta must be
    /// below π.
    beta: [-PI, PI], [-3.13, 3.13], 1.0;
    /// The rate of the jumps, per year, positive.
    delta: [1e-12, 1e12], [1e-3, 1e8], 0.01;
});

impl Parametric for Meixner {
    fn unmet(&self) -> Option<Unmet> {
        if self.beta <= -PI {
            return Some(("beta", "must be above −π".into()));
        }
        let total = self.alpha + self.beta;
        let condition = || {
            format!(
                "must keep alpha + beta below π for the price to have a forward, but that is {}",
                Shown::roughly(total)
            )
        };
        (total >= PI).then(|| ("beta", condition()))
    }

    fn factors(&self, expiry: f64) -> Vec<Box<dyn Factor>> {
        let Self { alpha, beta, delta } = *self;
        vec![Box::new(Returns {
            shape: 2.0 * delta * expiry,
            alpha,
            beta,
            tilt: Complex::new(0.5, 0.5 * (0.5 * beta).tan()),
        })]
    }

    fn volatility_level(&self) -> f64 {
        self.alpha * (0.5 * self.delta).sqrt() / (0.5 * self.beta).cos()
    }

    fn with_volatility_shifted(self, shift: f64) -> Self {
        Self { delta: self.delta * (1.0 + shift / self.volatility_level()).powi(2), ..self }
    }

    fn starts(summary: &SmileSummary) -> Vec<Self> {
        let start = |(time, skew): (f64, f64)| {
            let variance = summary.last_variance;
            let beta = 2.0 * skew;
            let spread = 2.0 * variance * (0.5 * beta).cos().powi(2);
            let alpha = (2.0 * time * spread).sqrt().min(0.5 * (PI - beta));
            Self { alpha, beta, delta: spread / (alpha * alpha) }
        };
        summary.shapes().map(start).collect()
    }
}

/// M(z) = (cos(β/2) / cos((β + αz)/2))^shape.
struct Returns {
    shape: f64,
    alpha: f64,
    beta: f64,
    /// exp(iβ/2) / (2 cos(β/2)).
    tilt: Complex,
}

impl Factor for Returns {
    /// With a = iαz, the inverse of that ratio is exp(-a/2) (1 + tilt (exp(a) - 1)), which above the
    /// real axis neither overflows nor changes branch.
    #[inline(always)]
    fn exponent(&self, z: Complex) -> (Complex, f64) {
        let a = Complex::new(-z.im, z.re) * self.alpha;
        let grown = complex::exp_m1(a);
        let x = self.tilt * grown;
        let ln = complex::ln_1p(x);
        let condition =
            size(self.tilt) * (size(grown) + size(a) * size(1.0 + grown)) / size(1.0 + x);
        ((0.5 * a - ln) * self.shape, 0.5 * self.shape * (size(a) + size(ln) + condition))
    }

    fn strip(&self) -> [f64; 2] {
        [-PI, PI].map(|end| (end - self.beta) / self.alpha)
    }

    /// |cos(x + iy)|² is cos²x + sinh²y, which in the wedge falls by at most cos²(angle).
    fn ceiling(&self, vertex: f64, angle: f64) -> Option<f64> {
        Some(self.exponent(vertex.into()).0.re - self.shape * angle.cos().ln())
    }
}
