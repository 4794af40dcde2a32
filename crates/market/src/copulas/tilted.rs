//! The skewed normal law of Elices and Fouque (2010), from which their copula is built.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field, LARGEST, MAX_VOLATILITY};
use crate::math::elementary::logistic;

/// The parameters of a `perturbed` distribution.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Perturbed {
    /// The level of volatility, as a decimal per √year. Vega is the derivative with respect to it.
    pub sigma: f64,
    /// Elices and Fouque's R. A positive value makes low strikes more expensive. A small value gives the smile a slope
    /// of −skew / (sigma³ T) in ln(K/F).
    pub skew: f64,
}

/// The law at one expiry of z, where the log price is a constant plus `deviation` × z.
#[derive(Clone, Copy)]
pub struct Tilted {
    pub deviation: f64,
    /// R / (σ³ √T), the strength of the skew.
    pub tilt: f64,
}

impl Perturbed {
    /// Checks the fields of the object `at`.
    pub fn within(&self, least_sigma: f64, at: &Field) -> Checked<Self> {
        let sigma = at.at("sigma").volatility(self.sigma, [least_sigma, MAX_VOLATILITY]);
        Ok(Self { skew: at.at("skew").amount(self.skew)?, sigma: sigma? })
    }

    pub fn at(&self, expiry: f64) -> Tilted {
        let unit = (self.sigma.powi(3) * expiry.sqrt()).max(f64::MIN_POSITIVE);
        Tilted {
            deviation: self.sigma * expiry.sqrt(),
            tilt: (self.skew / unit).clamp(-LARGEST, LARGEST),
        }
    }
}

impl Tilted {
    /// The skew factor (1 + tanh g) / 2 that multiplies the normal density.
    #[inline(always)]
    pub fn kept(self, z: f64) -> f64 {
        logistic(-2.0 * self.tilt * (z * (z * z - 3.0) - self.deviation * (z * z - 1.0)))
    }
}
