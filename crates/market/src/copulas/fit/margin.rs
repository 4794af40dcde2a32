//! Parametric laws for one column of returns, as `ifm` and `mle` need them.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{INVERSE_DOFS, is_on_bound};
use crate::base::{Context, Result};
use crate::copulas::ranks::mean_and_deviation;
use crate::math::elementary::{asinh, ln_1p};
use crate::math::simd::{Column, lanes};
use crate::math::student::Student;
use crate::math::{normal, quasi_newton};

/// A search moves the location by at most this many scales, and the log of the scale as far.
const FARTHEST_MOVE: f64 = 10.0;

/// Standardised returns are cut here, so that their squares stay finite.
const WILDEST_RETURN: f64 = 1e100;

/// The distribution fitted to each column of returns: `student_t` or `normal`.
#[derive(Clone, Copy, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = MarginalFamily)]
pub enum MarginFamily {
    #[default]
    StudentT,
    Normal,
}

/// The fitted distribution of one column of returns.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = FittedMarginal)]
pub enum Margin {
    /// `location` plus `scale` times a Student t variable.
    StudentT {
        /// The centre, in the unit of the returns.
        location: f64,
        /// The scale, in the unit of the returns.
        scale: f64,
        /// Degrees of freedom.
        dof: f64,
    },
    /// A normal distribution.
    Normal {
        /// The mean, in the unit of the returns.
        location: f64,
        /// The standard deviation, in the unit of the returns.
        scale: f64,
    },
}

impl Margin {
    /// Fits the distribution by maximum likelihood.
    pub(super) fn fit(family: MarginFamily, returns: &[f64], context: &Context) -> Result<Self> {
        let [mean, deviation] = mean_and_deviation(returns);
        if let MarginFamily::Normal = family {
            return Ok(Self::Normal { location: mean, scale: deviation });
        }
        let location = median(returns.to_vec());
        let typical = median(returns.iter().map(|x| (x - location).abs()).collect());
        let start = Self::StudentT {
            location,
            scale: if typical > 0.0 { typical } else { deviation },
            dof: 4.0,
        };
        let (bounds, point): (Vec<_>, Vec<_>) = start.variables().into_iter().unzip();
        let loss = |point: &[f64]| {
            context
                .poll()
                .map(|()| -start.moved(point).log_likelihood(returns) / returns.len() as f64)
        };
        let best = quasi_newton::minimize(&bounds, &point, loss)?;
        if !best.converged || best.point[1].abs() == FARTHEST_MOVE {
            context.warn("not_converged", "The fit of a Student t marginal did not converge. Many equal returns can cause this.");
        }
        Ok(start.moved(&best.point))
    }

    /// The bounds and starting values of a search around this law, for [`Self::moved`].
    pub(super) fn variables(self) -> Vec<([f64; 2], f64)> {
        let mut variables = vec![([-FARTHEST_MOVE, FARTHEST_MOVE], 0.0); 2];
        if let Self::StudentT { dof, .. } = self {
            variables.push((INVERSE_DOFS, 1.0 / dof));
        }
        variables
    }

    pub(super) fn moved(self, point: &[f64]) -> Self {
        let [location, scale] = self.location_and_scale();
        let location = location + scale * point[0];
        let scale = scale * point[1].exp();
        match self {
            Self::StudentT { .. } => Self::StudentT { location, scale, dof: 1.0 / point[2] },
            Self::Normal { .. } => Self::Normal { location, scale },
        }
    }

    fn location_and_scale(self) -> [f64; 2] {
        let (Self::StudentT { location, scale, .. } | Self::Normal { location, scale }) = self;
        [location, scale]
    }

    fn standardised(self, returns: &[f64]) -> Column {
        let [location, scale] = self.location_and_scale();
        Column::new(returns)
            .map(|x| lanes!(|x| ((x - location) / scale).clamp(-WILDEST_RETURN, WILDEST_RETURN)))
    }

    pub(super) fn scores(self, returns: &[f64]) -> Column {
        let standardised = self.standardised(returns);
        match self {
            Self::StudentT { dof, .. } => {
                let law = Student::new(dof);
                let per_root = 1.0 / dof.sqrt();
                standardised.map(|t| law.scores(&lanes!(|t| asinh(t * per_root))))
            }
            Self::Normal { .. } => standardised.map(|z| z.map(normal::limited)),
        }
    }

    pub(super) fn log_likelihood(self, returns: &[f64]) -> f64 {
        let standardised = self.standardised(returns);
        let count = returns.len() as f64;
        match self {
            Self::StudentT { scale, dof, .. } => {
                let fall = standardised.sum(|t| lanes!(|t| ln_1p(t * t / dof)));
                count * (Student::new(dof).ln_peak() - (scale * dof.sqrt()).ln())
                    - 0.5 * (dof + 1.0) * fall
            }
            Self::Normal { scale, .. } => {
                -count * (scale * TAU.sqrt()).ln() - 0.5 * standardised.sum(|z| lanes!(|z| z * z))
            }
        }
    }

    pub(super) fn warn(self, column: usize, context: &Context) {
        if let Self::StudentT { dof, .. } = self
            && is_on_bound(dof)
        {
            let message = format!(
                "The marginal of column {column} stopped at {dof} degrees of freedom, the end of its search."
            );
            context.warn("parameter_on_bound", message);
        }
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}
