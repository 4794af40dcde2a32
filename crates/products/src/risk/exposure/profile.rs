//! The profile of a netting set: its exposure at each date.

use std::array::from_fn;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::observer::ExposureSums;
use crate::base::{Checked, Field};
use crate::math::Estimate;
use crate::math::moments::Moments;
use crate::math::quantiles::quantiles;

pub const DEFAULT_PFE_LEVELS: [f64; 2] = [0.025, 0.975];
const MAX_PFE_LEVELS: usize = 100;

/// Exposure after collateral, in price units.
#[derive(Clone, Deserialize, Serialize, ToSchema)]
pub struct Exposures {
    /// Expected exposure: the mean of what the counterparty owes.
    pub ee: f64,
    /// The expected exposure, discounted to today along each path.
    discounted_ee: f64,
    /// Expected negative exposure: the mean of what we owe the counterparty, as a positive number.
    ene: f64,
    /// The expected negative exposure, discounted to today along each path.
    discounted_ene: f64,
    /// Potential future exposure: the quantile of the exposure at each of `pfe_levels`, undiscounted.
    pub pfe: Vec<f64>,
}

/// One date of a profile.
#[derive(Clone, Deserialize, Serialize, ToSchema)]
#[schema(as = ProfileDate)]
pub struct Date {
    /// The date, in years from today.
    pub time: f64,
    #[serde(flatten)]
    #[schema(inline)]
    pub values: Exposures,
    /// The standard error of each exposure measure.
    pub standard_errors: Exposures,
}

pub fn check_pfe_levels(levels: Option<Vec<f64>>, at: &Field) -> Checked<Vec<f64>> {
    let levels = levels.unwrap_or(DEFAULT_PFE_LEVELS.into());
    at.require(
        levels.len() <= MAX_PFE_LEVELS,
        format_args!("must have at most {MAX_PFE_LEVELS} levels"),
    )?;
    at.each(levels, |level, at| at.within(level, [0.0, 1.0]))
}

impl ExposureSums {
    /// The columns of each of so many dates.
    pub fn by_date(&self, dates: usize) -> impl Iterator<Item = &[Moments]> {
        self.profile.chunks(self.profile.len() / dates)
    }

    /// Uses up the exposures that were kept, which are in multiples of `unit`.
    pub fn take_profile(&mut self, dates: &[f64], levels: &[f64], unit: f64) -> Vec<Date> {
        let kept = std::mem::take(&mut self.kept);
        let date = |((&time, columns), kept): ((&f64, &[Moments]), Vec<Vec<f32>>)| {
            let pfe = Vec::from_iter(
                quantiles(&mut kept.concat(), levels).into_iter().map(|found| found * unit),
            );
            let exposures = |read: fn(&Moments) -> f64, of_pfe: fn(&Estimate) -> f64| {
                let [ee, discounted_ee, ene, discounted_ene] =
                    from_fn(|column| read(&columns[column]).max(0.0));
                Exposures {
                    ee,
                    discounted_ee,
                    ene,
                    discounted_ene,
                    pfe: pfe.iter().map(of_pfe).collect(),
                }
            };
            let mut values = exposures(Moments::mean, |pfe| pfe.value);
            if time == 0.0 {
                values.pfe.fill(values.ee);
            }
            Date {
                time,
                values,
                standard_errors: exposures(Moments::standard_error, |pfe| pfe.error),
            }
        };
        dates
            .par_iter()
            .zip(Vec::from_iter(self.by_date(dates.len())))
            .zip(kept)
            .map(date)
            .collect()
    }
}
