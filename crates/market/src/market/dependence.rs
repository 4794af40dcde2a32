//! The dependence between the assets of a market.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Count, Field};
use crate::copulas::CopulaModel;
use crate::models::local_correlation::LocalCorrelation;
use crate::models::local_correlation::family::Family;

#[derive(Clone)]
pub enum Dependence {
    /// One correlation for every pair.
    Correlation(f64),
    /// The Cholesky factor of the correlation matrix of the spots, with the short rate in the last row.
    MatrixRoot(Arc<Vec<Vec<f64>>>),
    /// A copula of the first two assets.
    Copula(CopulaModel, Steps),
    Local(Arc<LocalCorrelation>),
    Named(Arc<NamedCorrelations>),
}

/// A correlation matrix with the names of its rows.
#[derive(Clone, Debug, Default, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NamedCorrelations {
    /// Assets, pairs, and currencies for their short rates.
    pub names: Vec<String>,
    /// A row for each name. It must be symmetric and positive semidefinite.
    pub matrix: Vec<Vec<f64>>,
}

impl NamedCorrelations {
    pub(super) fn between(&self, names: [&String; 2]) -> Option<f64> {
        let [row, column] = names.map(|name| self.names.iter().position(|own| own == name));
        Some(self.matrix[row?][column?])
    }
}

impl Dependence {
    /// The parameter that the correlation Greek differentiates, and its allowed range.
    pub fn parameter(&self) -> Option<(f64, [f64; 2])> {
        match self {
            Self::Correlation(rho) => Some((*rho, [-1.0, 1.0])),
            Self::Copula(link, _) => link.parameter(),
            Self::Local(local) => matches!(local.family, Family::Constant)
                .then(|| (local.blend.range[0], [-1.0, 1.0])),
            Self::MatrixRoot(_) | Self::Named(_) => None,
        }
    }
}

const MAX_STEPS: u64 = 1_000_000;

const MAX_STEPS_A_YEAR: f64 = 5000.0;

/// The number of equal Brownian increments on each of which the copula acts.
#[derive(Clone, Copy, Debug)]
pub enum Steps {
    Each(u32),
    PerYear(f64),
}

impl Steps {
    /// Reads `coupling_steps` and `coupling_steps_per_year`, which are fields of the object `at`.
    pub fn check(each: Option<Count>, per_year: Option<f64>, at: &Field) -> Checked<Self> {
        let yearly = at.at("coupling_steps_per_year");
        match (each, per_year) {
            (None, None) => Ok(Self::Each(1)),
            (Some(count), None) => {
                Ok(Self::Each(count.within([1, MAX_STEPS], &at.at("coupling_steps"))? as u32))
            }
            (None, Some(rate)) => yearly
                .positive(rate)
                .and_then(|rate| yearly.within(rate, [0.0, MAX_STEPS_A_YEAR]))
                .map(Self::PerYear),
            (Some(_), Some(_)) => {
                Err(yearly.refuse("cannot be given together with `coupling_steps`"))
            }
        }
    }

    /// The request field that asked for more than one increment, if any.
    pub fn field(self) -> Option<&'static str> {
        match self {
            Self::Each(1) => None,
            Self::Each(_) => Some("coupling_steps"),
            Self::PerYear(_) => Some("coupling_steps_per_year"),
        }
    }

    pub fn until(self, expiry: f64) -> u32 {
        match self {
            Self::Each(count) => count,
            Self::PerYear(rate) => ((rate * expiry).round() as u32).max(1),
        }
    }
}
