//! A price with its Greeks, each with an error, that can be added to another.

use std::ops::{Add, Mul};

use crate::math::Estimate;

#[derive(Clone, Copy, Debug, Default)]
pub struct Values {
    pub price: Estimate,
    /// Delta, gamma, vega and rho; zero unless they were asked for.
    pub greeks: [Estimate; 4],
    /// Whether the price's error is only an estimate.
    pub unproved: bool,
}

impl Add for Values {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            price: self.price + other.price,
            greeks: std::array::from_fn(|i| self.greeks[i] + other.greeks[i]),
            unproved: self.unproved || other.unproved,
        }
    }
}

impl Mul<f64> for Values {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { price: self.price * factor, greeks: self.greeks.map(|greek| greek * factor), ..self }
    }
}
