//! The settings of a book's simulations, and the paths of one group.

use serde::Deserialize;
use utoipa::ToSchema;

use super::formulas::Live;
use super::groups::{Dynamics, Group};
use crate::base::{Checked, Context, Count, Field, Result};
use crate::engines::local_paths::{Paths, Position, Underlyings, Watch};
use crate::engines::simulation::{MonteCarloSpec, Sampling, Simulation};
use crate::market::Scenario;

const USUAL_TOLERANCE: f64 = 2e-4;
const MOST_STEPS_A_YEAR: u64 = 10_000;

/// The steps in a year at the usual tolerance, and at most. Their bias falls about as their square.
const STEP_RATES: [f64; 2] = [12.0, 96.0];

/// The steps in a year if `paths` is given, which says nothing about the accuracy that is wanted.
const STEP_RATE_OF_PATHS: f64 = 24.0;

/// The multiples of the usual steps that are tried in turn while their bias is above the tolerance.
const MORE_STEPS: [f64; 3] = [2.0, 4.0, 8.0];

/// How trades are simulated, where no formula, integral or grid prices them.
#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PortfolioSimulation)]
pub struct SimulationSpec {
    /// The standard error of each price, as a share of the trade's notional, or else of its strike. That size is 1 for
    /// options on performances, digitals and scripts. Default 0.0002.
    tolerance: Option<f64>,
    /// The number of paths, in place of `tolerance`. It is rounded up to a multiple of 256.
    paths: Option<Count>,
    /// Where the random numbers come from. Default `sobol`.
    sampling: Option<Sampling>,
    /// The seed of the random numbers. Default 0.
    seed: Option<Count>,
    /// The least number of time steps in a year, up to 10,000. The default follows from the tolerance and the trades.
    steps_per_year: Option<Count>,
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub simulation: Simulation,
    /// Whether the tolerance is the default. If so, a run that would be very long stops short of it, with a warning.
    pub may_stop_short: bool,
}

impl SimulationSpec {
    pub fn check(self, at: &Field) -> Checked<Settings> {
        let Self { tolerance, paths, sampling, seed, steps_per_year } = self;
        let may_stop_short = tolerance.is_none() && paths.is_none();
        let tolerance = tolerance.or(may_stop_short.then_some(USUAL_TOLERANCE));
        let spec = MonteCarloSpec {
            paths,
            tolerance,
            sampling: sampling.or(Some(Sampling::Sobol)),
            seed,
            steps_per_year,
        };
        spec.check(MOST_STEPS_A_YEAR, at).map(|simulation| Settings { simulation, may_stop_short })
    }
}

impl Settings {
    /// The error that a grid aims for, as a share of the trade's size.
    pub fn tolerance(&self) -> f64 {
        self.simulation.tolerance.unwrap_or(USUAL_TOLERANCE)
    }

    pub fn paths(
        &self,
        group: &Group,
        positions: &[Position],
        scenario: &Scenario,
        context: &Context,
    ) -> Result<Paths> {
        let watch = positions.iter().map(|own| own.payoff.watch()).max().unwrap_or(Watch::Nothing);
        let [least, most] = STEP_RATES;
        let usual = self.simulation.tolerance.map_or(STEP_RATE_OF_PATHS, |own| {
            (least * (USUAL_TOLERANCE / own).sqrt()).clamp(least, most)
        });
        let rate = match (group.dynamics, watch, self.simulation.steps_per_year) {
            (Dynamics::Lognormal, Watch::Nothing, _) => 0.0,
            (_, _, Some(given)) => given as f64,
            // A variance factor, and a barrier on several prices together, leave a bias of the first order.
            (Dynamics::Stochastic, ..) => 4.0 * usual,
            (_, Watch::Together, _) => 2.0 * usual,
            _ => usual,
        };
        // Other underlyings get other draws, so that the errors of a book average out. This is the FNV-1a hash.
        let assets = group.dependencies.assets.clone();
        let names =
            assets.iter().flat_map(|&asset| scenario.data.assets.names()[asset].bytes().chain([0]));
        let hash = names.fold(0xcbf2_9ce4_8422_2325, |hash: u64, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        let simulation = Simulation { seed: self.simulation.seed ^ hash, ..self.simulation };
        let underlyings = Underlyings { assets, currency: group.dependencies.currency };
        let at_rate = |rate: f64| {
            Paths::new(underlyings.clone(), positions, rate, simulation, scenario, context)
        };
        let mut paths = at_rate(rate)?;
        for factor in MORE_STEPS.into_iter().filter(|_| self.simulation.steps_per_year.is_none()) {
            if !paths.needs_more_steps(scenario, positions, context)? {
                break;
            }
            paths = at_rate(factor * rate)?;
        }
        Ok(paths)
    }
}

/// The trades as paths see them. Their sizes are those of today's market, so that they do not move with the spots.
pub fn positions<'a>(trades: &'a [Live], scenario: &Scenario) -> Vec<Position<'a>> {
    let today = scenario.today();
    let position = |own: &'a Live| {
        let payoff = own.product.payoff()?;
        let size = payoff.size(&own.terms.spots(&today.data));
        Some(Position {
            payoff,
            underlyings: &own.terms.underlyings,
            size: if size.is_normal() { size } else { 1.0 },
            pointer: own.trade.pointer,
        })
    };
    trades.iter().filter_map(position).collect()
}
