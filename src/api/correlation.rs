//! What the routes that imply a copula answer for each quote.

use serde::Serialize;
use utoipa::ToSchema;

use super::response::or_null;
use crate::base::{Accuracy, Id};
use crate::copulas::CopulaSpec;
use crate::engines::PriceRange;
use crate::engines::implied_tau::Solution;
use crate::quotes::Status;

/// A low estimate of the number of pricings needed to solve one quote.
pub const PRICES_A_SOLUTION: f64 = 8.0;

/// What one quote implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedCorrelationResult)]
pub struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// Whether the quote was solved, or why not.
    status: Status,
    /// The implied correlation sin(π × `kendall_tau` / 2), from -1 to 1. For an elliptical copula, or a quanto without
    /// a copula, this is `rho`. Null unless solved.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    correlation: Option<f64>,
    /// The error of `correlation`, if solved.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Accuracy>,
    /// Kendall's tau, from -1 to 1. Null unless solved.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    kendall_tau: Option<f64>,
    /// The copula that reprices the quote, ready to paste. Null unless solved under a copula.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    copula: Option<CopulaSpec>,
    /// The range of prices that the copula family can give the position.
    price_range: PriceRange,
}

impl Row {
    pub fn all(ids: Vec<Option<Id>>, solutions: Vec<Solution>) -> Vec<Self> {
        let row = |(id, solution): (Option<Id>, Solution)| {
            let found = solution.found.as_ref().ok();
            Self {
                id,
                status: Status::of(&solution.found),
                correlation: found.map(|found| found.correlation),
                error: found.map(|found| found.error),
                kendall_tau: found.map(|found| found.kendall_tau),
                copula: found.and_then(|found| found.copula.clone()),
                price_range: solution.price_range,
            }
        };
        ids.into_iter().zip(solutions).map(row).collect()
    }
}
