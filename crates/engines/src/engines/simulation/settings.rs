//! The settings that every simulation takes.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Cost, Count, Field, Pointer};

pub(super) const PATHS: [u64; 2] = [2, 10_000_000_000];

/// The number of paths in the first run towards a tolerance.
const PILOT_PATHS: u64 = 8192;

/// `pseudo` draws independent paths. `sobol` draws Sobol points through a Brownian bridge, under 32
/// independent scramblings whose scatter gives the standard error. It is best with a power of two of paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Sampling {
    #[default]
    Pseudo,
    Sobol,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MonteCarloSpec {
    /// The number of paths. Default 100,000, or 131,072 for `sobol`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paths: Option<Count>,
    /// The standard error to reach, in the unit of each reported price. Give it in place of `paths`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<f64>,
    /// Where the random numbers come from. Default `pseudo`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sampling: Option<Sampling>,
    /// The seed of the random numbers. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<Count>,
    /// The number of time steps per year, if the method takes time steps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steps_per_year: Option<Count>,
}

#[derive(Clone, Copy, Debug)]
pub struct Simulation {
    pub paths: u64,
    pub tolerance: Option<f64>,
    pub sampling: Sampling,
    pub seed: u64,
    pub steps_per_year: Option<u64>,
    /// The JSON pointer of the object that these settings came from.
    pub pointer: Pointer,
    /// The index of the first path, so that a run can continue another. It is a multiple of the batch size.
    pub first_path: u64,
    /// Whether each step takes the draws of two steps of a finer run.
    pub is_paired: bool,
    /// Whether sums are kept by lane. Sobol points need that, and so do runs that are subtracted path by path.
    pub by_lane: bool,
}

impl MonteCarloSpec {
    /// Checks the settings, which are fields of the object `at`.
    pub fn check(self, most_steps_per_year: u64, at: &Field) -> Checked<Simulation> {
        let sampling = self.sampling.unwrap_or_default();
        let usual = match (self.tolerance, sampling) {
            (Some(_), _) => PILOT_PATHS,
            (None, Sampling::Pseudo) => 100_000,
            (None, Sampling::Sobol) => 1 << 17,
        };
        let paths = self.paths.unwrap_or(Count(usual)).within(PATHS, &at.at("paths"));
        let tolerance = self.tolerance.map(|tolerance| {
            let at = at.at("tolerance");
            at.require(self.paths.is_none(), "cannot be given together with `paths`")?;
            at.positive(tolerance)
        });
        let steps = self
            .steps_per_year
            .map(|steps| steps.within([1, most_steps_per_year], &at.at("steps_per_year")));
        Ok(Simulation {
            paths: paths?,
            tolerance: tolerance.transpose()?,
            sampling,
            seed: self.seed.map_or(0, |seed| seed.0),
            steps_per_year: steps.transpose()?,
            pointer: at.pointer(),
            first_path: 0,
            is_paired: false,
            by_lane: sampling == Sampling::Sobol,
        })
    }

    /// Like [`Self::check`], for exact sampling without time steps. Warns with `advice` if steps are given.
    pub fn check_exact(self, advice: &str, at: &Field) -> Checked<Simulation> {
        let simulation = self.check(u64::MAX, at)?;
        if self.steps_per_year.is_some() {
            at.at("steps_per_year").warn("unused_setting", advice);
        }
        Ok(Simulation { steps_per_year: None, ..simulation })
    }
}

impl Simulation {
    /// The settings that repeat this run.
    pub fn echo(&self) -> MonteCarloSpec {
        MonteCarloSpec {
            paths: Some(Count(self.paths)),
            tolerance: None,
            sampling: Some(self.sampling),
            seed: Some(Count(self.seed)),
            steps_per_year: self.steps_per_year.map(Count),
        }
    }

    pub fn cost(&self, seconds_a_path: f64) -> Cost {
        let field = if self.tolerance.is_some() { "tolerance" } else { "paths" };
        Cost { seconds: seconds_a_path * self.paths as f64, pointer: self.pointer.at(field) }
    }
}
