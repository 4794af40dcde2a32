//! Madan, Carr and Chang (1998).

use super::parametric::{Parametric, TINY, Unmet, parametric};
use super::search::SmileSummary;
use crate::base::{MAX_VOLATILITY, Shown};
use crate::fourier::Factor;
use crate::math::complex::{self, Complex, size};

parametric!(VarianceGamma {
    /// The volatility of the Brownian motion, as a decimal per √year. Vega is the derivative with respect to it.
    sigma: [0.0, MAX_VOLATILITY], [1e-3, 5.0], 0.02;
    /// The variance of the gamma time change over a year, in years. 1 − theta nu − sigma² nu / 2 must be positive.
    nu: [0.0, 1e6], [0.0, 20.0], 0.002;
    /// The drift of the Brownian motion, per year. A negative one tilts the smile towards low strikes.
    theta: [-1e3, 1e3], [-50.0, 50.0], 0.1;
});

impl Parametric for VarianceGamma {
    const VOLATILITY: &str = "sigma";

    fn unmet(&self) -> Option<Unmet> {
        let left = 1.0 - self.nu * (self.theta + 0.5 * self.sigma * self.sigma);
        let condition = || {
            format!(
                "must keep 1 − theta nu − sigma² nu / 2 positive for the price to have a forward, but that is {}",
                Shown::roughly(left)
            )
        };
        (left <= 0.0).then(|| ("nu", condition()))
    }

    fn factors(&self, expiry: f64) -> Vec<Box<dyn Factor>> {
        let nu = self.nu.max(TINY);
        vec![Box::new(Returns {
            shape: expiry / nu,
            linear: self.theta * nu,
            quadratic: 0.5 * self.sigma.powi(2) * nu,
        })]
    }

    fn volatility_level(&self) -> f64 {
        self.sigma
    }

    fn with_volatility_shifted(self, shift: f64) -> Self {
        Self { sigma: self.sigma + shift, ..self }
    }

    fn starts(summary: &SmileSummary) -> Vec<Self> {
        let start = |(time, skew): (f64, f64)| {
            let variance = summary.last_variance;
            let share = 0.6 * skew;
            let nu = time.min(0.3 / variance);
            Self {
                sigma: (variance * (1.0 - share * share)).sqrt(),
                nu,
                theta: share * (variance / nu).sqrt(),
            }
        };
        summary.shapes().map(start).collect()
    }
}

/// M(z) = (1 - linear z - quadratic z²)^(-shape). The two roots lie on either side of the strip, so
/// the angle of the quadratic stays within ±π, and one principal logarithm will do.
struct Returns {
    shape: f64,
    linear: f64,
    quadratic: f64,
}

impl Factor for Returns {
    #[inline(always)]
    fn exponent(&self, z: Complex) -> (Complex, f64) {
        let (linear, quadratic) = (z * self.linear, z * z * self.quadratic);
        let ln = complex::ln_1p(-linear - quadratic);
        let condition = (size(linear) + size(quadratic)) / size(1.0 - linear - quadratic);
        (ln * -self.shape, 0.5 * self.shape * (size(ln) + condition))
    }

    fn strip(&self) -> [f64; 2] {
        let larger =
            0.5 * (self.linear.abs() + (self.linear.powi(2) + 4.0 * self.quadratic).sqrt());
        let near = 1.0 / larger;
        let far = larger / self.quadratic.max(f64::MIN_POSITIVE);
        if self.linear >= 0.0 { [-far, near] } else { [-near, far] }
    }

    /// In the wedge, one root comes nearer by at most cos(angle), and the other recedes.
    fn ceiling(&self, vertex: f64, angle: f64) -> Option<f64> {
        Some(self.exponent(vertex.into()).0.re - self.shape * angle.cos().ln())
    }
}
