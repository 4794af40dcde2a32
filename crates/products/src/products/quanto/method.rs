//! The choice of method.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::dependence::Dynamics;
use crate::base::{Checked, Cost, Field};
use crate::engines::simulation::{MonteCarloSpec, Simulation};
use crate::engines::{Trade, by_expiry, least_cost};
use crate::market::MarketData;

const DEFAULT_STEPS_A_YEAR: u64 = 100;

/// The fewest and the most time steps to any one expiry.
const STEPS: [f64; 2] = [16.0, 20_000.0];

/// How prices are computed. The default is the first method listed here that the dependence allows.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = QuantoMethod)]
pub enum MethodSpec {
    /// Adaptive integration, under a copula.
    Quadrature {
        /// The target error in the price of one unit of a trade whose `fixed_fx` is 1. Default: about 1e-8 of the
        /// forward or strike (1e-5 with a `local_volatility` model). The response then shows the largest tolerance
        /// used.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
    },
    /// The formula of `practitioner`.
    ClosedForm {},
    /// The forward equation, for `local_volatility` when X is `black_scholes`.
    FiniteDifference {},
    /// Simulation, for any dependence except `practitioner`. Under a copula it takes no time steps. Otherwise it takes
    /// 100 steps per year by default, and always from 16 to 20,000 steps to an expiry.
    MonteCarlo(MonteCarloSpec),
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Quadrature(Option<f64>),
    ClosedForm,
    FiniteDifference,
    MonteCarlo(Simulation),
}

impl MethodSpec {
    pub fn check(
        spec: Option<Self>,
        market: Checked<&MarketData>,
        dynamics: Checked<Option<Dynamics>>,
        at: &Field,
    ) -> Checked<Method> {
        let asked = spec.map(|spec| spec.read(at)).transpose();
        let is_lognormal = market?.assets[1].model.process().is_some_and(|fx| !fx.is_heston);
        let (best, name) = match dynamics? {
            None => (Method::Quadrature(None), "quadrature or monte_carlo"),
            Some(Dynamics::Practitioner) => (Method::ClosedForm, "closed_form"),
            Some(Dynamics::LocalVolatility) if is_lognormal => {
                (Method::FiniteDifference, "finite_difference or monte_carlo")
            }
            Some(_) => (Self::MonteCarlo(MonteCarloSpec::default()).read(at)?, "monte_carlo"),
        };
        match (asked?.unwrap_or(best), best) {
            (Method::MonteCarlo(simulation), Method::Quadrature(_)) => {
                if simulation.steps_per_year.is_some() {
                    at.at("steps_per_year")
                        .warn("unused_setting", "sampling is exact under a copula.");
                }
                Ok(Method::MonteCarlo(Simulation { steps_per_year: None, ..simulation }))
            }
            (Method::MonteCarlo(simulation), Method::FiniteDifference | Method::MonteCarlo(_)) => {
                let steps_per_year = simulation.steps_per_year.or(Some(DEFAULT_STEPS_A_YEAR));
                Ok(Method::MonteCarlo(Simulation { steps_per_year, ..simulation }))
            }
            (asked, _) if std::mem::discriminant(&asked) == std::mem::discriminant(&best) => {
                Ok(asked)
            }
            (_, Method::ClosedForm) => {
                at.warn("unused_setting", "`practitioner` is a formula, so that was used.");
                Ok(best)
            }
            _ => Err(at
                .at("type")
                .refuse(format_args!("must be {name} for this dependence and these models"))),
        }
    }

    fn read(self, at: &Field) -> Checked<Method> {
        Ok(match self {
            Self::Quadrature { tolerance } => Method::Quadrature(
                tolerance.map(|tolerance| at.at("tolerance").positive(tolerance)).transpose()?,
            ),
            Self::ClosedForm {} => Method::ClosedForm,
            Self::FiniteDifference {} => Method::FiniteDifference,
            Self::MonteCarlo(spec) => Method::MonteCarlo(spec.check(1_000_000, at)?),
        })
    }
}

impl Method {
    /// The number of time steps to `expiry`. It is even, so that a coarser path can take the same draws.
    pub(super) fn steps(self, expiry: f64) -> usize {
        let Self::MonteCarlo(Simulation { steps_per_year: Some(rate), .. }) = self else {
            return 1;
        };
        2 * (0.5 * (rate as f64 * expiry).clamp(STEPS[0], STEPS[1])).ceil() as usize
    }

    /// The settings used, given the largest tolerance of any trade.
    pub(super) fn echo(self, largest_tolerance: Option<f64>) -> MethodSpec {
        match self {
            Self::Quadrature(tolerance) => {
                MethodSpec::Quadrature { tolerance: tolerance.or(largest_tolerance) }
            }
            Self::ClosedForm => MethodSpec::ClosedForm {},
            Self::FiniteDifference => MethodSpec::FiniteDifference {},
            Self::MonteCarlo(simulation) => MethodSpec::MonteCarlo(simulation.echo()),
        }
    }

    /// The cost of one pricing.
    pub fn cost<C>(self, trades: &[Trade<C>]) -> Cost {
        let Self::MonteCarlo(simulation) = self else { return least_cost(trades) };
        let steps: usize =
            by_expiry(trades).iter().map(|indices| self.steps(trades[indices[0]].expiry)).sum();
        simulation.cost(5e-9 * steps as f64 + 5e-10 * trades.len() as f64)
    }
}
