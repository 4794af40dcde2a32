//! A price, which cannot be made without its error.

use serde::Serialize;
use utoipa::ToSchema;

use crate::math::Estimate;

/// How far a number may be from the model's exact value.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
pub struct Accuracy {
    /// What kind of error this is.
    #[serde(rename = "type")]
    #[schema(inline)]
    kind: Kind,
    /// Its size, in the unit of the number that it belongs to.
    value: f64,
}

/// `bound` is proved. `estimate` comes from refinement, from rounding, or from a more exact method.
/// `standard_error` is one standard deviation of sampling.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Bound,
    Estimate,
    StandardError,
}

impl Accuracy {
    pub fn bound(value: f64) -> Self {
        Self { kind: Kind::Bound, value }
    }

    pub fn estimate(value: f64) -> Self {
        Self { kind: Kind::Estimate, value }
    }

    pub fn standard_error(value: f64) -> Self {
        Self { kind: Kind::StandardError, value }
    }

    pub fn value(self) -> f64 {
        self.value
    }

    pub fn widened(self, error: f64) -> Self {
        Self { value: self.value + error, ..self }
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self { value: self.value * factor.abs(), ..self }
    }
}

/// A price with its error.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
pub struct Price {
    /// The present value of the position, quantity included, in the currency of the spot. For a
    /// digital or a trade on performances, in units of its notional.
    price: f64,
    /// The distance to the model's exact price, in the same unit.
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

    pub fn scaled(self, factor: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self::new(self.price * factor + 0.0, self.error.scaled(factor))
    }
}

impl From<Estimate> for Price {
    fn from(estimate: Estimate) -> Self {
        Self::new(estimate.value, Accuracy::estimate(estimate.error))
    }
}
