//! A price, which cannot be made without its error, and the rule by which errors add.
//!
//! Bounds and estimates add. Independent sampling errors add in squares, and any other error joins
//! their bias. Prices on shared paths are not independent, so they are added path by path before
//! they get here: see [`Sample`](crate::math::controls::Sample).

use std::ops::Add;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::math::Estimate;

/// How far a number may be from the model's exact value.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, ToSchema)]
pub struct Accuracy {
    /// What kind of error this is.
    #[serde(rename = "type")]
    #[schema(inline)]
    kind: Kind,
    /// The size of the error, in the unit of the number that it belongs to.
    value: f64,
    /// With a standard error, the estimated discretisation error of a grid or of time steps, in the same unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    bias: Option<f64>,
}

/// `bound` is a proved bound. `estimate` comes from refinement, from rounding, or from a more exact method.
/// `standard_error` is one standard deviation of the sampling error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Kind {
    #[default]
    Bound,
    Estimate,
    StandardError,
}

impl Accuracy {
    pub fn bound(value: f64) -> Self {
        Self { kind: Kind::Bound, value, bias: None }
    }

    pub fn estimate(value: f64) -> Self {
        Self { kind: Kind::Estimate, value, bias: None }
    }

    pub fn standard_error(value: f64) -> Self {
        Self { kind: Kind::StandardError, value, bias: None }
    }

    pub fn value(self) -> f64 {
        self.value
    }

    /// The size together with the bias.
    pub fn total(self) -> f64 {
        self.value + self.bias.unwrap_or(0.0)
    }

    pub fn is_sampled(self) -> bool {
        self.kind == Kind::StandardError
    }

    pub fn widened(self, error: f64) -> Self {
        Self { value: self.value + error, ..self }
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self {
            value: self.value * factor.abs(),
            bias: self.bias.map(|bias| bias * factor.abs()),
            ..self
        }
    }
}

/// The error of a sum of two numbers that share no paths.
impl Add for Accuracy {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        match (self.kind, other.kind) {
            (Kind::StandardError, Kind::StandardError) => Self {
                value: self.value.hypot(other.value),
                bias: self.bias.into_iter().chain(other.bias).reduce(Add::add),
                ..self
            },
            (Kind::StandardError, _) => {
                Self { bias: Some(self.bias.unwrap_or(0.0) + other.value), ..self }
            }
            (_, Kind::StandardError) => other + self,
            (Kind::Bound, Kind::Bound) => Self::bound(self.value + other.value),
            _ => Self::estimate(self.value + other.value),
        }
    }
}

/// The bias that a step leaves in a simulated number, whose error falls as the step to the power `order`.
/// `change` is how far the number moves with a step `ratio` times as long, and its standard error
/// counts too, since it may hide a change of that size.
pub fn step_bias(change: Estimate, ratio: f64, order: f64) -> Accuracy {
    Accuracy::estimate(change.value.hypot(change.error) / (ratio.powf(order) - 1.0).abs())
}

/// A price with its error.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, ToSchema)]
pub struct Price {
    /// The present value of the position, quantity included, in the currency of the spot or in a market's first
    /// one. For a digital or a trade on performances, in units of its notional.
    price: f64,
    /// How far `price` may be from the model's exact price, in the same unit.
    error: Accuracy,
}

impl Price {
    pub fn new(price: f64, error: Accuracy) -> Self {
        Self { price, error }
    }

    pub fn value(self) -> f64 {
        self.price
    }

    pub fn error(self) -> Accuracy {
        self.error
    }

    /// The price with its whole error, bias included.
    pub fn estimate(self) -> Estimate {
        Estimate::new(self.price, self.error.total())
    }

    /// Moves the price into a range that is known to hold the true one, which adds no error.
    pub fn clamped(self, low: f64, high: f64) -> Self {
        Self::new(self.price.clamp(low, high), self.error)
    }

    pub fn scaled(self, factor: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self::new(self.price * factor + 0.0, self.error.scaled(factor))
    }
}

/// The two prices must not share any Monte Carlo paths.
impl Add for Price {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.price + other.price, self.error + other.error)
    }
}

impl From<Estimate> for Price {
    fn from(estimate: Estimate) -> Self {
        Self::new(estimate.value, Accuracy::estimate(estimate.error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_add_and_independent_noise_adds_in_squares() {
        let parts = |error: Accuracy| (error.kind, error.value, error.bias);
        let bound = Accuracy::bound(1.0);
        let noise = Accuracy::standard_error(3.0) + Accuracy::estimate(0.5);
        assert_eq!(parts(bound + bound), (Kind::Bound, 2.0, None));
        assert_eq!(parts(bound + Accuracy::estimate(2.0)), (Kind::Estimate, 3.0, None));
        assert_eq!(parts(bound + noise), (Kind::StandardError, 3.0, Some(1.5)));
        assert_eq!(
            parts(noise + Accuracy::standard_error(4.0)),
            (Kind::StandardError, 5.0, Some(0.5))
        );
    }

    #[test]
    fn the_step_bias_of_a_power_law_is_exact() {
        for (ratio, order) in [(2.0, 2.0), (2.0, 0.8), (0.5, 1.0), (0.5, 0.5), (0.2, 1.0)] {
            let bias = |step: f64| 3.0 * step.powf(order);
            let found = step_bias(Estimate::new(bias(0.1 * ratio) - bias(0.1), 0.0), ratio, order);
            assert!((found.value - bias(0.1)).abs() < 1e-14, "{ratio}, {order}");
        }
    }
}
