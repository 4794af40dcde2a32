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
    /// Beside a standard error, an estimate of what a grid or time steps add, in the same unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    bias: Option<f64>,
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

    pub fn with_bias(self, bias: f64) -> Self {
        Self { bias: Some(bias), ..self }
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

    /// The price with the size of its error, whatever the kind.
    pub fn estimate(self) -> Estimate {
        Estimate::new(self.price, self.error.value)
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
