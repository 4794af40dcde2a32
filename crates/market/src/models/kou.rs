//! Kou (2002).

use super::black_scholes::diffusion;
use super::parametric::{Parametric, Unmet, parametric};
use super::search::SmileSummary;
use crate::base::{MAX_VOLATILITY, Shown};
use crate::fourier::Factor;
use crate::math::complex::{self, Complex, size};

parametric!(Kou {
    /// The volatility between jumps, as a decimal per √year. Vega is the derivative with respect to it.
    volatility: [0.0, MAX_VOLATILITY], [1e-3, 5.0], 0.02;
    /// The mean number of jumps a year.
    intensity: [0.0, 1e6], [0.0, 200.0], 0.02;
    /// The probability that a jump is upward, from 0 to 1.
    p_up: [0.0, 1.0], [0.0, 1.0], 1.0;
    /// One over the mean upward jump of the log price. It must be above 1.
    eta_up: [0.0, 1e12], [1.05, 1e3], 1.0;
    /// One over the mean downward jump of the log price, positive.
    eta_down: [1e-6, 1e12], [0.1, 1e3], 1.0;
});

impl Parametric for Kou {
    const RUGGED: bool = true;

    fn unmet(&self) -> Option<Unmet> {
        (self.eta_up <= 1.0).then(|| {
            (
                "eta_up",
                format!(
                    "must be above 1 for the price to have a forward, not {}",
                    Shown(self.eta_up)
                ),
            )
        })
    }

    fn factors(&self, expiry: f64) -> Vec<Box<dyn Factor>> {
        let sides = [(self.p_up, self.eta_up), (1.0 - self.p_up, -self.eta_down)];
        let jumps =
            sides.map(|(share, edge)| Jumps { count: share * self.intensity * expiry, edge });
        let jumps =
            jumps.into_iter().filter(|jumps| jumps.count > 0.0).map(|jumps| Box::new(jumps) as _);
        diffusion(self.volatility, expiry).into_iter().chain(jumps).collect()
    }

    fn volatility_level(&self) -> f64 {
        self.volatility
    }

    fn with_volatility_shifted(self, shift: f64) -> Self {
        Self { volatility: self.volatility + shift, ..self }
    }

    fn starts(summary: &SmileSummary) -> Vec<Self> {
        let start = |(time, skew): (f64, f64)| {
            let intensity = 0.4 / time;
            let eta = (intensity / (0.2 * summary.first_variance)).sqrt();
            Self {
                volatility: (0.7 * summary.first_variance).sqrt(),
                intensity,
                p_up: 0.5 + 0.3 * skew,
                eta_up: (eta * (1.0 - 0.4 * skew)).max(2.0),
                eta_down: eta * (1.0 + 0.4 * skew),
            }
        };
        summary.shapes().map(start).collect()
    }
}

/// A Poisson number of exponential jumps with the mean 1 / `edge`, which may be negative.
struct Jumps {
    count: f64,
    edge: f64,
}

impl Factor for Jumps {
    #[inline(always)]
    fn exponent(&self, z: Complex) -> (Complex, f64) {
        let ratio = z * complex::recip(self.edge - z);
        (ratio * self.count, self.count * size(ratio) * (1.0 + 0.25 * size(ratio)))
    }

    fn strip(&self) -> [f64; 2] {
        if self.edge > 0.0 { [f64::NEG_INFINITY, self.edge] } else { [self.edge, f64::INFINITY] }
    }

    /// With no jump at all there is an atom, so the transform does not fall to zero.
    fn decay(&self, _alpha: f64, _u: f64, _level: f64, _secant: f64) -> f64 {
        0.0
    }

    fn ceiling(&self, vertex: f64, angle: f64) -> Option<f64> {
        let nearest =
            if angle * self.edge > 0.0 { angle.cos() } else { 1.0 } * (self.edge - vertex);
        Some(self.count * (self.edge / nearest - 1.0))
    }
}
