//! The choice of method.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::scheme::Scheme;
use super::trade::Contract;
use crate::base::{Checked, Cost, Count, Field};
use crate::engines::simulation::{MaySimulate, MonteCarloSpec, Sampling, Simulation};
use crate::engines::{Trade, least_cost};
use crate::models::wishart::Model;

const USUAL_TOLERANCE: f64 = 1e-9;

/// The default number of steps per year, unless the model's speed of mean reversion needs more.
const USUAL_STEPS: f64 = 16.0;
const STEPS_PER_SPEED: f64 = 8.0;

/// How options are priced. The default is `fourier`, and `monte_carlo` for a `cms_spread`.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = RatesMethod)]
pub enum MethodSpec {
    /// Inversion of the transform, which for `lgm` is a closed form.
    Fourier {
        /// The target error in the inversion of one caplet or swaption. Default 1e-9.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
    },
    /// The expansion in epsilon. Its `error` is its distance from the `fourier` price.
    Expansion {
        /// The order of the expansion: 0, 1 or 2. Default 2.
        #[serde(skip_serializing_if = "Option::is_none")]
        order: Option<Count>,
    },
    /// Simulation, with an error of second order in the time step.
    MonteCarlo {
        /// The scheme. 1 samples each Wishart step exactly, and 2 to second order. 3 is the fastest, but needs omega to
        /// stay semidefinite when epsilon² is subtracted from its first n diagonal entries. Default: 3 if allowed, else
        /// 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        scheme: Option<Count>,
        /// The number of paths. Default 100,000, or 131,072 for `sobol`.
        #[serde(skip_serializing_if = "Option::is_none")]
        paths: Option<Count>,
        /// The standard error to reach, in the unit of each reported price. Give it in place of `paths`.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
        /// Where the random numbers come from. Default `pseudo`.
        #[serde(skip_serializing_if = "Option::is_none")]
        sampling: Option<Sampling>,

        /// The seed of the random numbers. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        seed: Option<Count>,
        /// The number of time steps per year. Default 16, or more if the model reverts fast.
        #[serde(skip_serializing_if = "Option::is_none")]
        steps_per_year: Option<Count>,
    },
}

#[derive(Clone, Copy)]
pub struct Sampler {
    pub simulation: Simulation,
    pub scheme: Scheme,
}

/// The method for trades that are not simulated.
#[derive(Clone, Copy)]
pub enum Analytic {
    Fourier(Option<f64>),
    Expansion(u64),
}

/// Without `analytic` every trade is simulated, and otherwise the CMS spreads alone.
#[derive(Clone, Copy)]
pub struct Method {
    pub(super) analytic: Option<Analytic>,
    pub(super) sampler: Option<Sampler>,
}

impl Sampler {
    /// The number of time steps over `length` years. It is even, so that a coarser run can halve it.
    pub fn steps(self, length: f64) -> usize {
        2 * (0.5 * length * self.simulation.steps_per_year.unwrap_or(1) as f64 - 1e-9)
            .ceil()
            .max(f64::from(length > 0.0)) as usize
    }

    fn check(
        scheme: Option<Count>,
        spec: MonteCarloSpec,
        model: Checked<&Model>,
        first: f64,
        at: &Field,
    ) -> Checked<Self> {
        let simulation = spec.check(1_000_000, at);
        let field = at.at("scheme");
        let number = scheme.map(|scheme| scheme.within([1, 3], &field)).transpose()?;
        let model = model?;
        let scheme = match number {
            Some(2) => Scheme::Matched,
            Some(3) | None if Scheme::Squared.suits(model) => Scheme::Squared,
            Some(3) => return Err(field.refuse("cannot be 3 for this model: `omega` less epsilon² on its first n diagonal entries is not semidefinite. Use 1 or 2")),
            _ => Scheme::Exact,
        };
        let usual =
            USUAL_STEPS.max(STEPS_PER_SPEED * model.speed()).max((4.0 / first).min(100.0)).ceil()
                as u64;
        let mut simulation = simulation?;
        simulation.steps_per_year.get_or_insert(usual);
        Ok(Self { simulation, scheme })
    }

    fn echo(self) -> MethodSpec {
        let MonteCarloSpec { paths, tolerance, sampling, seed, steps_per_year } =
            self.simulation.echo();
        let scheme = Some(Count(self.scheme as u64));
        MethodSpec::MonteCarlo { scheme, paths, tolerance, sampling, seed, steps_per_year }
    }
}

impl Method {
    pub(super) const fn fourier(tolerance: Option<f64>) -> Self {
        Self { analytic: Some(Analytic::Fourier(tolerance)), sampler: None }
    }

    pub fn check(
        spec: Option<MethodSpec>,
        model: Checked<&Model>,
        trades: Checked<&[Trade<Contract>]>,
        at: &Field,
    ) -> Checked<Self> {
        let known = trades.unwrap_or_default();
        let spread = known.iter().find(|trade| matches!(trade.contract, Contract::Spread { .. }));
        let first = known
            .iter()
            .map(|trade| trade.expiry)
            .filter(|&expiry| expiry > 0.0)
            .fold(f64::INFINITY, f64::min);
        let analytic = match spec {
            None => {
                let sampler = spread
                    .map(|_| Sampler::check(None, MonteCarloSpec::default(), model, first, at))
                    .transpose()?;
                let are_all = spread.is_some()
                    && known.iter().all(|trade| matches!(trade.contract, Contract::Spread { .. }));
                return Ok(Self {
                    analytic: (!are_all).then_some(Analytic::Fourier(None)),
                    sampler,
                });
            }
            Some(MethodSpec::MonteCarlo {
                scheme,
                paths,
                tolerance,
                sampling,
                seed,
                steps_per_year,
            }) => {
                let spec = MonteCarloSpec { paths, tolerance, sampling, seed, steps_per_year };
                return Ok(Self {
                    analytic: None,
                    sampler: Some(Sampler::check(scheme, spec, model, first, at)?),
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
        Ok(Self { analytic: Some(analytic?), sampler: None })
    }

    /// The settings used, and those of a simulation beside another method.
    pub fn echo(self) -> (MethodSpec, Option<MethodSpec>) {
        let simulation = self.sampler.map(Sampler::echo);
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

    /// The cost of one pricing.
    pub fn cost(self, trades: &[Trade<Contract>]) -> Cost {
        let simulated = trades.iter().filter(|trade| self.simulates(trade));
        match (self.sampler, simulated.map(|trade| trade.expiry).reduce(f64::max)) {
            (Some(sampler), Some(end)) => {
                sampler.simulation.cost(5e-9 * (1 + sampler.steps(end)) as f64)
            }
            _ => least_cost(trades),
        }
    }

    pub(super) fn simulates(self, trade: &Trade<Contract>) -> bool {
        self.analytic.is_none() || matches!(trade.contract, Contract::Spread { .. })
    }
}

impl MaySimulate for Method {
    fn simulation(&mut self) -> Option<&mut Simulation> {
        Some(&mut self.sampler.as_mut()?.simulation)
    }
}
