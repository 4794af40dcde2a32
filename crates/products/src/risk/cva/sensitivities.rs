//! Sensitivities as they are reported, read from the columns in which they are accumulated.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use crate::math::moments::Moments;
use crate::risk::exposure::{DifferenceStencil, Sensitivity};

/// Derivatives per unit of each input, with the hazard rates and the models' other parameters fixed.
#[derive(Serialize, ToSchema)]
#[schema(as = CvaSlopes)]
struct Slopes {
    /// The derivative with respect to each spot.
    #[serde(skip_serializing_if = "Option::is_none")]
    delta: Option<Vec<f64>>,
    /// The second derivative with respect to each spot.
    #[serde(skip_serializing_if = "Option::is_none")]
    gamma: Option<Vec<f64>>,
    /// The derivative with respect to each asset's `v0` or `volatility`, per 1.00.
    #[serde(skip_serializing_if = "Option::is_none")]
    vega: Option<Vec<f64>>,
    /// The derivative with respect to `r0` if it is given, or else to a parallel shift of the curve, per 1.00.
    #[serde(skip_serializing_if = "Option::is_none")]
    rho: Option<f64>,
    /// The derivative with respect to a parallel shift of the counterparty's hazard rate, per 1.00.
    #[serde(skip_serializing_if = "Option::is_none")]
    credit: Option<f64>,
    /// With `buckets`: the derivative with respect to the zero rate at each node of the curve. They add up to `rho`.
    #[serde(skip_serializing_if = "Option::is_none")]
    rho_buckets: Option<Vec<f64>>,
    /// With `buckets`: the derivative with respect to the hazard rate in the period up to each CDS quote or node, in
    /// order of time. They add up to `credit`.
    #[serde(skip_serializing_if = "Option::is_none")]
    credit_buckets: Option<Vec<f64>>,
}

/// The sensitivities that were asked for.
#[derive(Serialize, ToSchema)]
pub struct Sensitivities {
    #[serde(flatten)]
    #[schema(inline)]
    values: Slopes,
    /// The standard error of each sensitivity, in the same unit.
    standard_errors: Slopes,
    /// The bias that the grid, the time steps and the bump add to each, in the same unit. Left out in the profile.
    #[serde(skip_serializing_if = "Option::is_none")]
    biases: Option<Slopes>,
}

/// Where the sensitivities are among some columns.
pub struct Layout<'a> {
    pub stencils: &'a [DifferenceStencil],
    /// The column of the first difference stencil. The other stencils follow it, and then the credit buckets.
    pub first: usize,
    pub credit: Option<usize>,
    pub credit_buckets: usize,
}

impl Layout<'_> {
    /// The column after the last.
    pub fn end(&self) -> usize {
        self.first + self.stencils.len() + self.credit_buckets
    }

    /// Reads the sensitivities, or returns `None` if none was requested.
    pub fn read(&self, sums: &[Moments], biases: Option<&[f64]>) -> Option<Sensitivities> {
        (!self.stencils.is_empty() || self.credit.is_some()).then(|| Sensitivities {
            values: self.slopes(|column| sums[column].mean()),
            standard_errors: self.slopes(|column| sums[column].standard_error()),
            biases: biases.map(|biases| self.slopes(|column| biases[column])),
        })
    }

    fn slopes(&self, read: impl Fn(usize) -> f64) -> Slopes {
        let if_any = |numbers: Vec<f64>| (!numbers.is_empty()).then_some(numbers);
        let each = |of, is_bucket| {
            let wanted = zip(self.stencils, self.first..)
                .filter(|(stencil, _)| (stencil.of, stencil.is_bucket) == (of, is_bucket));
            if_any(wanted.map(|(_, column)| read(column)).collect())
        };
        Slopes {
            delta: each(Sensitivity::Delta, false),
            gamma: each(Sensitivity::Gamma, false),
            vega: each(Sensitivity::Vega, false),
            rho: each(Sensitivity::Rho, false).map(|rho| rho[0]),
            credit: self.credit.map(&read),
            rho_buckets: each(Sensitivity::Rho, true),
            credit_buckets: if_any(
                (self.end() - self.credit_buckets..self.end()).map(&read).collect(),
            ),
        }
    }
}
