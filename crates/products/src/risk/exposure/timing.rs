//! How paths are drawn, and the dates of the profile.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Count, Field};
use crate::engines::simulation::Simulation;
use crate::math::sorted_distinct;
use crate::time::{AsOf, Time};

const DEFAULT_DATES: u64 = 50;

const MAX_DATES: u64 = 10_000;

pub const MAX_STEPS_A_YEAR: u64 = 10_000;

/// The dates of a profile.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Dates)]
pub enum DatesSpec {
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

impl Timing {
    /// `dates` is a field of the object `at`.
    pub fn check(
        simulation: Checked<Simulation>,
        dates: Option<DatesSpec>,
        last_expiry: Checked<f64>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Self> {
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
        Ok(Self { simulation: simulation?, dates, is_even })
    }
}
