//! A price with its Greeks, each with an error, that can be added to another.

use std::array::from_fn;
use std::ops::{Add, Mul};

use crate::base::Price;
use crate::math::Estimate;

/// The Greeks are zero unless they were asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Values {
    pub price: Price,
    pub delta: Estimate,
    pub gamma: Estimate,
    pub vega: Estimate,
    pub rho: Estimate,
}

impl Values {
    pub fn new(price: impl Into<Price>, [delta, gamma, vega, rho]: [Estimate; 4]) -> Self {
        Self { price: price.into(), delta, gamma, vega, rho }
    }

    pub fn greeks(&self) -> [Estimate; 4] {
        [self.delta, self.gamma, self.vega, self.rho]
    }
}

impl Add for Values {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.price + other.price, from_fn(|i| self.greeks()[i] + other.greeks()[i]))
    }
}

impl Mul<f64> for Values {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self::new(self.price.scaled(factor), self.greeks().map(|greek| greek * factor))
    }
}
