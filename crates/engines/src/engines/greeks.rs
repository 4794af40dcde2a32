//! The Greeks of a trade on one asset.

use serde::Serialize;
use utoipa::ToSchema;

/// Derivatives of the position's price, per unit of each input, with the model's parameters fixed.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[schema(as = VanillaGreeks)]
pub struct Greeks {
    /// The derivative with respect to the spot.
    delta: f64,
    /// The second derivative with respect to the spot.
    gamma: f64,
    /// The derivative with respect to a parallel shift of the model's volatility, per 1.00 (not per point).
    vega: f64,
    /// The derivative with respect to a parallel shift of the rate curve, per 1.00 (not per basis point).
    rho: f64,
}

impl Greeks {
    /// Takes delta, gamma, vega and rho, and returns `None` unless all are finite.
    pub fn finite(all: [f64; 4]) -> Option<Self> {
        let [delta, gamma, vega, rho] = all.map(|greek| greek + 0.0);
        all.iter().all(|greek| greek.is_finite()).then_some(Self { delta, gamma, vega, rho })
    }
}
