//! How paths are drawn, and the dates of the profile.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Count, Field};
use crate::engines::simulation::{MonteCarloSpec, Sampling, Simulation};
use crate::math::sorted_distinct;
use crate::time::{AsOf, Time};

const DEFAULT_DATES: u64 = 50;

const MAX_DATES: u64 = 10_000;

pub const MAX_STEPS_A_YEAR: u64 = 10_000;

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

/// The dates of a profile.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Dates)]
enum DatesSpec {
    /// This number of dates, evenly spaced up to the last expiry.
    Even(Count),
    /// A list of dates, in any order.
    Listed(Vec<Time>),
}

#[derive(Clone)]
pub struct Timing {
    pub simulation: Simulation,
    /// The dates after today, in increasing order.
    pub dates: Vec<f64>,
    /// Whether the request gave only their number.
    pub is_even: bool,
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
        let simulation = MonteCarloSpec { paths, tolerance, sampling, seed, steps_per_year }
            .check(MAX_STEPS_A_YEAR, at);
        let field = at.at("dates");
        let is_even = !matches!(dates, Some(DatesSpec::Listed(_)));
        let dates = match dates.unwrap_or(DatesSpec::Even(Count(DEFAULT_DATES))) {
            DatesSpec::Even(count) => {
                let count = count.within([1, MAX_DATES], &field)?;
                let last = last_expiry?;
                (1..=count).map(|date| last * date as f64 / count as f64).collect()
            }
            DatesSpec::Listed(times) => {
                field.require(
                    (1..=MAX_DATES).contains(&(times.len() as u64)),
                    format_args!("must have from 1 to {MAX_DATES} dates"),
                )?;
                field.each(&times, |time, at| today.years(time, at))?
            }
        };
        let dates = sorted_distinct(dates.into_iter().filter(|&date| date > 0.0));
        if dates.last().unwrap_or(&0.0) + 1e-9 < last_expiry? {
            field.warn(
                "dates_end_early",
                "the last date is before the last expiry, so defaults after it are left out.",
            );
        }
        Ok(Timing { simulation: simulation?, dates, is_even })
    }
}
