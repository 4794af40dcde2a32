//! A probability law as a function of a normal score, which is how a copula joins it.

use std::sync::Arc;

use crate::math::simd::Block;

/// The normal law has 1e-17 of its mass beyond this score.
pub const REACH: f64 = 8.5;

/// How far a tabulated law may be from the true one.
#[derive(Clone, Copy, Debug, Default)]
pub struct TableError {
    /// The mean distance between their quantiles.
    pub price: f64,
    /// The greatest distance between their distribution functions.
    pub probability: f64,
}

/// A price is handled as `origin + excess`, never as one number, so that a law that crowds
/// against its lower end, or sits narrowly on a large mean, keeps its digits.
pub trait Law: Send + Sync {
    fn mean(&self) -> f64;

    fn origin(&self) -> f64;

    /// A typical distance from the mean; zero if the price is certain.
    fn width(&self) -> f64;

    /// The scores between which all of the mass and all of the mean lie, to rounding.
    fn reach(&self) -> [f64; 2] {
        [-REACH, REACH]
    }

    /// The quantiles at these scores, less the origin.
    fn excess(&self, scores: &Block) -> Block;

    /// The scores of the probability of ending below `origin + excess`.
    fn scores(&self, excess: &Block) -> Block;

    fn table_error(&self) -> TableError {
        TableError::default()
    }

    /// The error of the probability of ending below a price.
    fn probability_error(&self, _price: f64) -> f64 {
        0.0
    }

    /// The same law at another forward, or `None` if the model must be asked for it.
    fn with_mean(&self, _forward: f64) -> Option<Arc<dyn Law>> {
        None
    }
}
