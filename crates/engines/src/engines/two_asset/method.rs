//! The choice of method, and prices by whichever was chosen.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::market::Slice;
use super::quadrature::Tolerance;
use super::{Contract, Market, kirk, monte_carlo, quadrature};
use crate::base::{Checked, Context, Count, Doubt, Field, Price, Result};
use crate::copulas::Joint;
use crate::engines::simulation::Simulation;
use crate::engines::trade::{Trade, by_expiry};
use crate::math::Estimate;

/// How prices are computed. The default is `quadrature`.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = TwoAssetMethod)]
pub enum MethodSpec {
    /// Adaptive integration: the most accurate, and the fastest.
    Quadrature {
        /// The error to aim for, in the price of one unit of a trade. Default: about 1e-11 of the size
        /// of what the trade is written on (1e-9 on a tabulated marginal or copula, or 1e-8 for a digital; 1e-7 if a
        /// copula other than the Gaussian acts on increments; 1e-6 under local volatility). A response then shows the largest that was used.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
    },
    /// Exact sampling, with a standard error.
    MonteCarlo {
        /// The number of paths. Default 100,000.
        #[serde(skip_serializing_if = "Option::is_none")]
        paths: Option<Count>,
        /// Picks the random numbers. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        seed: Option<Count>,
        /// Time steps a year. It has no effect on this route, whose sampling is exact.
        #[serde(skip_serializing_if = "Option::is_none")]
        steps_per_year: Option<Count>,
    },
    /// Kirk's approximation, for spreads of `black_scholes` or `uvdd` assets under a Gaussian
    /// copula. Its error is measured against quadrature.
    Kirk {},
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Quadrature(Tolerance),
    MonteCarlo { simulation: Simulation, has_time_steps: bool },
    Kirk,
}

impl MethodSpec {
    pub fn check(spec: Option<Self>, at: &Field) -> Checked<Method> {
        match spec.unwrap_or(Self::Quadrature { tolerance: None }) {
            Self::Quadrature { tolerance: None } => Ok(Method::Quadrature(Tolerance::Default)),
            Self::Quadrature { tolerance: Some(tolerance) } => {
                Ok(Method::Quadrature(Tolerance::Absolute(at.at("tolerance").positive(tolerance)?)))
            }
            Self::MonteCarlo { paths, seed, steps_per_year } => {
                let simulation = Simulation::check(paths, seed, at);
                let stepped = steps_per_year
                    .map(|steps| steps.within([1, u64::MAX], &at.at("steps_per_year")))
                    .transpose();
                Ok(Method::MonteCarlo {
                    simulation: simulation?,
                    has_time_steps: stepped?.is_some(),
                })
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
    ) -> Result<Vec<(Price, Option<Doubt>)>> {
        match self {
            Self::Quadrature(tolerance) => {
                let exact = quadrature::prices(slice, joint, contracts, tolerance, context)?;
                let doubted = |(price, tolerance): (Estimate, f64)| {
                    (
                        price.into(),
                        (price.error > tolerance)
                            .then_some(Doubt::ToleranceNotMet { error: price.error, tolerance }),
                    )
                };
                Ok(exact
                    .prices
                    .into_iter()
                    .zip(tolerance.each(slice, joint, contracts))
                    .map(doubted)
                    .collect())
            }
            Self::MonteCarlo { simulation, .. } => {
                monte_carlo::prices(simulation, slice, joint, contracts, context)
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
    pub(super) fn echo(self, largest_tolerance: Option<f64>, context: &Context) -> MethodSpec {
        match self {
            Self::Quadrature(Tolerance::Absolute(tolerance)) => {
                MethodSpec::Quadrature { tolerance: Some(tolerance) }
            }
            Self::Quadrature(_) => MethodSpec::Quadrature { tolerance: largest_tolerance },
            Self::MonteCarlo { simulation: Simulation { paths, seed }, has_time_steps } => {
                if has_time_steps {
                    context.warn_at("/method/steps_per_year".into(), "unused_setting", || {
                        "sampling is exact here. To put the copula on each step, use `coupling_steps_per_year`.".into()
                    });
                }
                MethodSpec::MonteCarlo {
                    paths: Some(Count(paths)),
                    seed: Some(Count(seed)),
                    steps_per_year: None,
                }
            }
            Self::Kirk => MethodSpec::Kirk {},
        }
    }

    /// A low estimate of one pricing's work on one thread, in seconds, and the field that sets it. A
    /// `gaussian` copula takes one step for all its increments.
    pub fn cost<C>(
        self,
        market: &Market,
        gaussian: bool,
        trades: &[Trade<C>],
    ) -> (f64, &'static str) {
        match self {
            Self::MonteCarlo { simulation, .. } => {
                let steps = |places: Vec<usize>| {
                    if gaussian {
                        1.0
                    } else {
                        f64::from(market.steps.until(trades[places[0]].expiry))
                    }
                };
                let draws: f64 = by_expiry(trades).into_iter().map(steps).sum();
                (
                    simulation.paths as f64 * (5e-9 * draws + 5e-10 * trades.len() as f64),
                    "/method/paths",
                )
            }
            Self::Quadrature(_) | Self::Kirk => (1e-7 * trades.len() as f64, "/trades"),
        }
    }
}
