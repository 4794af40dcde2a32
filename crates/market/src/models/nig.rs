//! The normal inverse Gaussian process (Barndorff-Nielsen 1997).

use super::parametric::{Parametric, Unmet, parametric};
use super::search::SmileSummary;
use crate::base::Shown;
use crate::fourier::Factor;
use crate::math::complex::{self, Complex, size};

parametric!(Nig {
    /// How fast the tails of the log price fall, above |beta|.
    alpha: [0.0, 1e12], [0.5, 1e4], 1.0;
    /// The asymmetry of the tails, at most alpha − 1. A negative value tilts the smile towards low strikes.
    beta: [-1e12, 1e12], [-1e4, 1e4], 2.0;
    /// The scale, per year, positive.
    delta: [1e-12, 1e12], [1e-4, 1e4], 0.01;
});

impl Parametric for Nig {
    fn unmet(&self) -> Option<Unmet> {
        let [lowest, highest] = [-self.alpha, self.alpha - 1.0].map(Shown);
        if self.beta <= -self.alpha {
            return Some(("beta", format!("must be above −alpha, which is {lowest}")));
        }
        let condition = || {
            format!(
                "must be at most alpha − 1, which is {highest}, for the price to have a forward"
            )
        };
        (self.alpha - self.beta < 1.0).then(|| ("beta", condition()))
    }

    fn factors(&self, expiry: f64) -> Vec<Box<dyn Factor>> {
        let edges @ [low, high] = [-self.alpha - self.beta, self.alpha - self.beta];
        vec![Box::new(Returns {
            scale: self.delta * expiry,
            beta: self.beta,
            gamma: (-low * high).sqrt(),
            edges,
        })]
    }

    fn volatility_level(&self) -> f64 {
        let gamma = ((self.alpha - self.beta) * (self.alpha + self.beta)).sqrt();
        self.alpha * (self.delta / gamma.powi(3)).sqrt()
    }

    fn with_volatility_shifted(self, shift: f64) -> Self {
        Self { delta: self.delta * (1.0 + shift / self.volatility_level()).powi(2), ..self }
    }

    fn starts(summary: &SmileSummary) -> Vec<Self> {
        let start = |(time, skew): (f64, f64)| {
            let variance = summary.last_variance;
            let tilt = 0.7 * skew;
            let symmetry = 1.0 - tilt * tilt;
            let alpha = (1.0 / (symmetry * (variance * time).sqrt())).max(2.0 / (1.0 - tilt));
            Self { alpha, beta: tilt * alpha, delta: variance * alpha * symmetry.powf(1.5) }
        };
        summary.shapes().map(start).collect()
    }
}

/// ln M(z) = scale (gamma - √(α² - (β + z)²)), where gamma is that root at 0.
struct Returns {
    scale: f64,
    beta: f64,
    gamma: f64,
    edges: [f64; 2],
}

impl Factor for Returns {
    #[inline(always)]
    fn exponent(&self, z: Complex) -> (Complex, f64) {
        let (left, right) = (z - self.edges[0], self.edges[1] - z);
        let root = complex::sqrt(left * right);
        let ratio = z * complex::recip(self.gamma + root) * self.scale;
        // An edge itself, where the forward may lie, is met exactly.
        let nearness = size(z) / (size(left).min(size(right)) + f64::EPSILON);
        let of_root = nearness.min(1e8) * size(root) / (self.gamma + size(root));
        (
            ratio * (2.0 * self.beta + z),
            size(ratio) * (2.0 * self.beta.abs() + size(z)) * (1.0 + 0.25 * of_root),
        )
    }

    fn strip(&self) -> [f64; 2] {
        self.edges
    }

    /// The principal root has no negative real part.
    fn ceiling(&self, _vertex: f64, _angle: f64) -> Option<f64> {
        Some(self.scale * self.gamma)
    }
}
