//! The prices that dependence alone can give a position.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A range of prices of a position.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
pub struct PriceRange {
    /// The lower price, in the unit of the position's price.
    lower: f64,
    /// The upper price, in the unit of the position's price.
    upper: f64,
}

impl PriceRange {
    pub fn between(prices: [f64; 2], quantity: f64) -> Self {
        let [a, b] = prices.map(|price| price * quantity + 0.0);
        Self { lower: a.min(b), upper: a.max(b) }
    }
}
