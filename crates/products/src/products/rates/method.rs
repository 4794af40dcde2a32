//! The choice of method.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::scheme::Scheme;
use super::trade::Contract;
use crate::base::{Checked, Count, Field};
use crate::engines::Trade;
use crate::engines::simulation::Simulation;
use crate::models::wishart::Model;

const USUAL_TOLERANCE: f64 = 1e-9;

/// Steps a year by default, unless the model's speed asks for more.
const USUAL_STEPS: f64 = 16.0;
const STEPS_PER_SPEED: f64 = 8.0;

/// How options are priced. The default is `fourier`, and `monte_carlo` for a `cms_spread`.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = RatesMethod)]
pub enum MethodSpec {
    /// Inversion of the transform, which for `lgm` is a closed form.
    Fourier {
        /// The error to aim for in the inversion of one caplet or swaption. Default 1e-9.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
    },
    /// The expansion in epsilon. Its `error` is its distance from the `fourier` price.
    Expansion {
        /// 0, 1 or 2. Default 2.
        #[serde(skip_serializing_if = "Option::is_none")]
        order: Option<Count>,
    },
    /// Simulation, at second order in the time step.
    MonteCarlo {
        /// 1 samples each Wishart step exactly, and 2 to second order. 3 is the fastest, and needs
        /// omega less epsilon² on its first n diagonal entries to be semidefinite. Default: 3 if it can be, else 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        scheme: Option<Count>,
        /// The number of paths. Default 100,000.
        #[serde(skip_serializing_if = "Option::is_none")]
        paths: Option<Count>,
        /// Picks the random numbers. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        seed: Option<Count>,
        /// Time steps a year. Default 16, or more if the model reverts fast.
        #[serde(skip_serializing_if = "Option::is_none")]
        steps_per_year: Option<Count>,
    },
}

#[derive(Clone, Copy)]
pub struct Sampling {
    pub simulation: Simulation,
    pub scheme: Scheme,
    steps_per_year: u64,
}

/// What is not simulated.
#[derive(Clone, Copy)]
pub enum Analytic {
    Fourier(Option<f64>),
    Expansion(u64),
}

/// Without `analytic` every trade is simulated, and otherwise the CMS spreads alone.
#[derive(Clone, Copy)]
pub struct Method {
    pub(super) analytic: Option<Analytic>,
    pub(super) sampling: Option<Sampling>,
}

impl Sampling {
    /// An even number, which a coarser run can halve.
    pub fn steps(self, length: f64) -> usize {
        2 * (0.5 * length * self.steps_per_year as f64 - 1e-9).ceil().max(f64::from(length > 0.0))
            as usize
    }

    fn check(
        [scheme, paths, seed, steps]: [Option<Count>; 4],
        model: Checked<&Model>,
        first: f64,
        at: &Field,
    ) -> Checked<Self> {
        let (simulation, field) = (Simulation::check(paths, seed, at), at.at("scheme"));
        let steps =
            steps.map(|steps| steps.within([1, 1_000_000], &at.at("steps_per_year"))).transpose();
        let (number, model) =
            (scheme.map(|scheme| scheme.within([1, 3], &field)).transpose()?, model?);
        let scheme = match number {
            Some(2) => Scheme::Matched,
            Some(3) | None if Scheme::Squared.suits(model) => Scheme::Squared,
            Some(3) => return Err(field.refuse("cannot be 3 for this model: `omega` less epsilon² on its first n diagonal entries is not semidefinite. Use 1 or 2")),
            _ => Scheme::Exact,
        };
        let usual =
            USUAL_STEPS.max(STEPS_PER_SPEED * model.speed()).max((4.0 / first).min(100.0)).ceil()
                as u64;
        Ok(Self { simulation: simulation?, scheme, steps_per_year: steps?.unwrap_or(usual) })
    }

    fn echo(self) -> MethodSpec {
        let Self { simulation: Simulation { paths, seed }, scheme, steps_per_year } = self;
        let [scheme, paths, seed, steps_per_year] =
            [scheme as u64, paths, seed, steps_per_year].map(|count| Some(Count(count)));
        MethodSpec::MonteCarlo { scheme, paths, seed, steps_per_year }
    }
}

impl Method {
    pub(super) const fn fourier(tolerance: Option<f64>) -> Self {
        Self { analytic: Some(Analytic::Fourier(tolerance)), sampling: None }
    }

    /// Reads `method`, below the top of the request.
    pub fn check(
        spec: Option<MethodSpec>,
        model: Checked<&Model>,
        trades: Checked<&[Trade<Contract>]>,
        root: &Field,
    ) -> Checked<Self> {
        let (at, known) = (root.at("method"), trades.unwrap_or_default());
        let spread = known.iter().find(|trade| matches!(trade.contract, Contract::Spread { .. }));
        let first = known
            .iter()
            .map(|trade| trade.expiry)
            .filter(|&expiry| expiry > 0.0)
            .fold(f64::INFINITY, f64::min);
        let analytic = match spec {
            None => {
                let sampling =
                    spread.map(|_| Sampling::check([None; 4], model, first, &at)).transpose()?;
                let are_all = spread.is_some()
                    && known.iter().all(|trade| matches!(trade.contract, Contract::Spread { .. }));
                return Ok(Self {
                    analytic: (!are_all).then_some(Analytic::Fourier(None)),
                    sampling,
                });
            }
            Some(MethodSpec::MonteCarlo { scheme, paths, seed, steps_per_year }) => {
                return Ok(Self {
                    analytic: None,
                    sampling: Some(Sampling::check(
                        [scheme, paths, seed, steps_per_year],
                        model,
                        first,
                        &at,
                    )?),
                });
            }
            Some(MethodSpec::Fourier { tolerance }) => tolerance
                .map(|tolerance| at.at("tolerance").positive(tolerance))
                .transpose()
                .map(Analytic::Fourier),
            Some(MethodSpec::Expansion { order }) => {
                order.unwrap_or(Count(2)).within([0, 2], &at.at("order")).map(Analytic::Expansion)
            }
        };
        at.at("type").require(spread.is_none(), "must be monte_carlo for a cms_spread; without `method`, only those trades are simulated")?;
        Ok(Self { analytic: Some(analytic?), sampling: None })
    }

    /// The settings used, and those of a simulation beside another method.
    pub fn echo(self) -> (MethodSpec, Option<MethodSpec>) {
        let simulation = self.sampling.map(Sampling::echo);
        match (self.analytic, simulation) {
            (None, Some(simulation)) => (simulation, None),
            (Some(Analytic::Expansion(order)), _) => {
                (MethodSpec::Expansion { order: Some(Count(order)) }, simulation)
            }
            _ => (MethodSpec::Fourier { tolerance: Some(self.tolerance()) }, simulation),
        }
    }

    pub(super) fn tolerance(self) -> f64 {
        if let Some(Analytic::Fourier(Some(tolerance))) = self.analytic {
            tolerance
        } else {
            USUAL_TOLERANCE
        }
    }

    /// A low estimate of one pricing's work on one thread, in seconds, and the field that sets it.
    pub fn cost(self, trades: &[Trade<Contract>]) -> (f64, &'static str) {
        let simulated = trades.iter().filter(|trade| self.simulates(trade));
        match (self.sampling, simulated.map(|trade| trade.expiry).reduce(f64::max)) {
            (Some(sampling), Some(end)) => (
                5e-9 * sampling.simulation.paths as f64 * (1 + sampling.steps(end)) as f64,
                "/method/paths",
            ),
            _ => (1e-7 * trades.len() as f64, "/trades"),
        }
    }

    pub(super) fn simulates(self, trade: &Trade<Contract>) -> bool {
        self.analytic.is_none() || matches!(trade.contract, Contract::Spread { .. })
    }
}
