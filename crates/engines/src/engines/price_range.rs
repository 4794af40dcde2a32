//! The prices that dependence alone can give a position.

use serde::Serialize;
use utoipa::ToSchema;

/// Two prices of a position, the lower first.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
pub struct PriceRange {
    /// In the unit of the position's price.
    lower: f64,
    /// In the unit of the position's price.
    upper: f64,
}

impl PriceRange {
    pub fn between(prices: [f64; 2], quantity: f64) -> Self {
        let [a, b] = prices.map(|price| price * quantity + 0.0);
        Self { lower: a.min(b), upper: a.max(b) }
    }
}
