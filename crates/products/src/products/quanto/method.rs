//! The choice of method.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Dependence;
use super::dependence::Dynamics;
use crate::base::{Checked, Count, Field};
use crate::engines::simulation::Simulation;
use crate::engines::two_asset::Market;
use crate::engines::{Trade, by_expiry};

const DEFAULT_STEPS_A_YEAR: u64 = 100;

/// Of any one expiry.
const STEPS: [f64; 2] = [16.0, 20_000.0];

/// How prices are computed. The default is the first that the dependence allows.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = QuantoMethod)]
pub enum MethodSpec {
    /// Adaptive integration, under a copula.
    Quadrature {
        /// The error to aim for, in the price of one unit of a trade whose `fixed_fx` is 1. Default:
        /// about 1e-8 of the forward or strike (1e-5 with a `local_volatility` model). A response then
        /// shows the largest that was used.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
    },
    /// The formula of `practitioner`.
    ClosedForm {},
    /// The forward equation, for `local_volatility` when X is `black_scholes`.
    FiniteDifference {},
    /// Simulation, for any dependence but `practitioner`.
    MonteCarlo {
        /// The number of paths. Default 100,000.
        #[serde(skip_serializing_if = "Option::is_none")]
        paths: Option<Count>,
        /// Picks the random numbers. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        seed: Option<Count>,
        /// Time steps a year; an expiry takes from 16 to 20,000. Default 100. A copula needs none.
        #[serde(skip_serializing_if = "Option::is_none")]
        steps_per_year: Option<Count>,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Quadrature(Option<f64>),
    ClosedForm,
    FiniteDifference,
    MonteCarlo { simulation: Simulation, steps_per_year: Option<u64> },
}

impl MethodSpec {
    pub fn check(
        spec: Option<Self>,
        market: Checked<&Market>,
        dependence: Checked<&Dependence>,
        at: &Field,
    ) -> Checked<Method> {
        let asked = spec.map(|spec| spec.read(at)).transpose();
        let is_lognormal = market?.assets[1].model.process().is_some_and(|fx| !fx.is_heston);
        let (best, name) = match dependence? {
            Dependence::Copula(_) => (Method::Quadrature(None), "quadrature or monte_carlo"),
            Dependence::Correlation(Dynamics::Practitioner, _) => {
                (Method::ClosedForm, "closed_form")
            }
            Dependence::Correlation(Dynamics::LocalVolatility, _) if is_lognormal => {
                (Method::FiniteDifference, "finite_difference or monte_carlo")
            }
            Dependence::Correlation(..) => (
                Self::MonteCarlo { paths: None, seed: None, steps_per_year: None }.read(at)?,
                "monte_carlo",
            ),
        };
        match (asked?.unwrap_or(best), best) {
            (Method::MonteCarlo { simulation, steps_per_year }, Method::Quadrature(_)) => {
                if steps_per_year.is_some() {
                    at.at("steps_per_year")
                        .warn("unused_setting", "sampling is exact under a copula.");
                }
                Ok(Method::MonteCarlo { simulation, steps_per_year: None })
            }
            (
                Method::MonteCarlo { simulation, steps_per_year },
                Method::FiniteDifference | Method::MonteCarlo { .. },
            ) => Ok(Method::MonteCarlo {
                simulation,
                steps_per_year: steps_per_year.or(Some(DEFAULT_STEPS_A_YEAR)),
            }),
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
            Self::MonteCarlo { paths, seed, steps_per_year } => {
                let simulation = Simulation::check(paths, seed, at);
                let steps = steps_per_year
                    .map(|steps| steps.within([1, 1_000_000], &at.at("steps_per_year")));
                Method::MonteCarlo { steps_per_year: steps.transpose()?, simulation: simulation? }
            }
        })
    }
}

impl Method {
    /// An even number, so that a coarser path can take the same draws.
    pub(super) fn steps(self, expiry: f64) -> usize {
        let Self::MonteCarlo { steps_per_year: Some(rate), .. } = self else { return 1 };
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
            Self::MonteCarlo { simulation: Simulation { paths, seed }, steps_per_year } => {
                MethodSpec::MonteCarlo {
                    paths: Some(Count(paths)),
                    seed: Some(Count(seed)),
                    steps_per_year: steps_per_year.map(Count),
                }
            }
        }
    }

    /// A low estimate of one pricing's work on one thread, in seconds, and the field that sets it.
    pub fn cost<C>(self, trades: &[Trade<C>]) -> (f64, &'static str) {
        let Self::MonteCarlo { simulation, .. } = self else {
            return (1e-7 * trades.len() as f64, "/trades");
        };
        let steps: usize =
            by_expiry(trades).iter().map(|places| self.steps(trades[places[0]].expiry)).sum();
        (
            simulation.paths as f64 * (5e-9 * steps as f64 + 5e-10 * trades.len() as f64),
            "/method/paths",
        )
    }
}
