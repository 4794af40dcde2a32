//! The CVA of one netting set in one currency, with sensitivities at each date.

mod bumps;
mod report;
mod sensitivities;
mod swap_terms;

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

pub use report::{Date, Method};
pub use sensitivities::Sensitivities;
pub use swap_terms::SwapTerms;

use super::exposure::{DatesSpec, Dynamics, MAX_STEPS_A_YEAR, NettingSet, Timing};
use crate::base::{Checked, Cost, Count, Field};
use crate::engines::simulation::{MaySimulate, MonteCarloSpec, Sampling, Simulation};
use crate::time::AsOf;

/// The set has a book for every asset of the market.
#[derive(Clone)]
pub struct Cva {
    pub dynamics: Arc<Dynamics>,
    pub set: Arc<NettingSet>,
    pub timing: Timing,
    pub pfe_levels: Vec<f64>,
}

/// How paths are drawn, and when exposure is measured.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CvaSimulation)]
pub struct SimulationSpec {
    /// The number of paths. Default 100,000, or 131,072 for `sobol`.
    paths: Option<Count>,
    /// The standard error to reach in `cva` and `dva`, in price units. Give it in place of `paths`.
    tolerance: Option<f64>,
    /// Where the random numbers come from. Default `pseudo`.
    sampling: Option<Sampling>,
    /// The dates of the profile after today: at most 10,000. Default 50.
    dates: Option<DatesSpec>,
    /// The seed of the random numbers. Default 0.
    seed: Option<Count>,
    /// The minimum number of time steps per year, whatever the dates. The default depends on the models and the trades.
    steps_per_year: Option<Count>,
}

impl SimulationSpec {
    pub fn check(
        spec: Option<Self>,
        last_expiry: Checked<f64>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Timing> {
        let Self { paths, tolerance, sampling, dates, seed, steps_per_year } =
            spec.unwrap_or_default();
        let simulation = MonteCarloSpec { paths, tolerance, sampling, seed, steps_per_year };
        Timing::check(simulation.check(MAX_STEPS_A_YEAR, at), dates, last_expiry, today, at)
    }
}

impl Cva {
    pub fn cost(&self) -> Cost {
        self.timing
            .simulation
            .cost(5e-9 * (self.timing.dates.len() * self.set.assets.len().max(1)) as f64)
    }
}

impl MaySimulate for Cva {
    fn simulation(&mut self) -> Option<&mut Simulation> {
        Some(&mut self.timing.simulation)
    }
}
