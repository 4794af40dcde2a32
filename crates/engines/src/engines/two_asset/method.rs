//! The choice of method, and prices by whichever was chosen.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::quadrature::Tolerance;
use super::slice::Slice;
use super::{Contract, kirk, monte_carlo, quadrature};
use crate::base::{AccuracyWarning, Checked, Context, Cost, Field, Price, Result};
use crate::copulas::Joint;
use crate::engines::simulation::{MaySimulate, MonteCarloSpec, Simulation};
use crate::engines::trade::{Trade, by_expiry, least_cost};
use crate::market::MarketData;
use crate::math::Estimate;

/// How prices are computed. The default is `quadrature`.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = TwoAssetMethod)]
pub enum MethodSpec {
    /// Adaptive integration: the most accurate, and the fastest.
    Quadrature {
        /// The target error in the price of one unit of a trade. Default: about 1e-11 of the size of the underlying
        /// (1e-9 on a tabulated marginal or copula, or 1e-8 for a digital; 1e-7 if a copula other than the Gaussian
        /// acts on increments; 1e-6 under local volatility). The response then shows the largest tolerance used.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
    },
    /// Exact sampling, with a standard error. It takes no time steps.
    MonteCarlo(MonteCarloSpec),
    /// Kirk's approximation, for spreads of `black_scholes` or `uvdd` assets under a Gaussian
    /// copula. Its error is measured against quadrature.
    Kirk {},
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Quadrature(Tolerance),
    MonteCarlo(Simulation),
    Kirk,
}

impl MethodSpec {
    pub fn check(spec: Option<Self>, at: &Field) -> Checked<Method> {
        match spec.unwrap_or(Self::Quadrature { tolerance: None }) {
            Self::Quadrature { tolerance: None } => Ok(Method::Quadrature(Tolerance::Default)),
            Self::Quadrature { tolerance: Some(tolerance) } => {
                Ok(Method::Quadrature(Tolerance::Absolute(at.at("tolerance").positive(tolerance)?)))
            }
            Self::MonteCarlo(spec) => {
                let advice = "sampling is exact here. To put the copula on each step, use `coupling_steps_per_year`.";
                spec.check_exact(advice, at).map(Method::MonteCarlo)
            }
            Self::Kirk {} => Ok(Method::Kirk),
        }
    }
}

impl Method {
    /// Discounted prices of one unit of each contract.
    pub fn prices(
        self,
        slice: &Slice,
        joint: &Joint,
        contracts: &[Contract],
        context: &Context,
    ) -> Result<Vec<(Price, Option<AccuracyWarning>)>> {
        match self {
            Self::Quadrature(tolerance) => {
                let exact = quadrature::prices(slice, joint, contracts, tolerance, context)?;
                let uncertain = |(price, tolerance): (Estimate, f64)| {
                    (
                        price.into(),
                        (price.error > tolerance).then_some(AccuracyWarning::ToleranceNotMet {
                            error: price.error,
                            tolerance,
                        }),
                    )
                };
                Ok(exact
                    .prices
                    .into_iter()
                    .zip(tolerance.each(slice, joint, contracts))
                    .map(uncertain)
                    .collect())
            }
            Self::MonteCarlo(simulation) => {
                monte_carlo::prices(&simulation, slice, joint, contracts, context)
            }
            Self::Kirk => {
                let exact =
                    quadrature::prices(slice, joint, contracts, Tolerance::Default, context)?;
                let against = |(formula, exact): (Estimate, Estimate)| {
                    (
                        formula.widened((formula.value - exact.value).abs() + exact.error).into(),
                        None,
                    )
                };
                Ok(kirk::prices(slice, joint, contracts)
                    .into_iter()
                    .zip(exact.prices)
                    .map(against)
                    .collect())
            }
        }
    }

    /// The settings used, given the largest tolerance of any trade.
    pub(super) fn echo(self, largest_tolerance: Option<f64>) -> MethodSpec {
        match self {
            Self::Quadrature(Tolerance::Absolute(tolerance)) => {
                MethodSpec::Quadrature { tolerance: Some(tolerance) }
            }
            Self::Quadrature(_) => MethodSpec::Quadrature { tolerance: largest_tolerance },
            Self::MonteCarlo(simulation) => MethodSpec::MonteCarlo(simulation.echo()),
            Self::Kirk => MethodSpec::Kirk {},
        }
    }

    /// The cost of one pricing. A Gaussian copula takes one step for all its increments.
    pub fn cost<C>(self, market: &MarketData, trades: &[Trade<C>]) -> Cost {
        let Self::MonteCarlo(simulation) = self else { return least_cost(trades) };
        let steps = |indices: Vec<usize>| match market.copula() {
            Ok((link, steps)) if !link.is_gaussian() => {
                f64::from(steps.until(trades[indices[0]].expiry))
            }
            _ => 1.0,
        };
        let draws: f64 = by_expiry(trades).into_iter().map(steps).sum();
        simulation.cost(5e-9 * draws + 5e-10 * trades.len() as f64)
    }
}

impl MaySimulate for Method {
    fn simulation(&mut self) -> Option<&mut Simulation> {
        if let Self::MonteCarlo(simulation) = self { Some(simulation) } else { None }
    }
}
