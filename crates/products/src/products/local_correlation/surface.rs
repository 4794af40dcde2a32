//! The correlation by time and by the target's level.

use serde::Serialize;
use utoipa::ToSchema;

use super::Model;
use super::paths::capped;
use crate::math::simd::{Column, lanes};
use crate::models::local_correlation::family::Family;

/// The most times that are shown, and the number of levels on each side of today's.
const TIMES: usize = 50;
const LEVELS_A_SIDE: i32 = 20;

/// Levels reach this many of the target's deviations at the horizon, beyond its forward.
const REACH: f64 = 2.5;

/// The correlation between two assets; for a matrix, the mean over all pairs. If the family lets it depend on more than
/// the target's level, this is its mean conditional on that level.
#[derive(Serialize, ToSchema)]
#[schema(as = CorrelationSurface)]
pub struct Surface {
    /// The times, in years. They are the starts of up to 51 of the time steps.
    times: Vec<f64>,
    /// The levels of the index or cross, in increasing order. The middle one is today's.
    levels: Vec<f64>,
    /// The correlations, with a row for each time and a column for each level.
    values: Vec<Vec<f64>>,
}

/// Whether the surface has a row for step `index` out of `steps`.
pub fn is_shown(index: usize, steps: usize) -> bool {
    index.is_multiple_of(steps.div_ceil(TIMES)) || index + 1 == steps
}

impl Model<'_> {
    pub fn surface(&self) -> Surface {
        let (market, dates, steps) = (&self.market, &self.schedule.dates, &self.schedule.steps);
        let last = &dates[steps.len()];
        let range = market.blend.range;
        let reach = REACH * self.locals[market.members.len()].deviation(last.time).clamp(1e-4, 2.0)
            + last.ln_growth_of_target().abs();
        let logs: Vec<f64> = (-LEVELS_A_SIDE..=LEVELS_A_SIDE)
            .map(|i| reach * f64::from(i) / f64::from(LEVELS_A_SIDE))
            .collect();
        let row = |index: usize| {
            let fits = &self.calibration.fits[index];
            let growth = dates[index].ln_growth_of_target();
            let lambdas = Column::new(&logs).map(|logs| {
                let k = logs.map(|log| log - growth);
                let wanted = match (&market.family, &fits.correlation, &fits.realised) {
                    (Family::Correlation, Some(fit), _) => {
                        let dupire = steps[index].target.at(&k);
                        let [a, b] = fit.means(&k);
                        lanes!(|dupire, a, b| (dupire * dupire - a) / b)
                    }
                    (.., Some(realised)) => realised.means(&k)[0],
                    _ => k.map(|_| range[0]),
                };
                capped(&wanted, range)
            });
            lambdas.values().iter().map(|&lambda| market.blend.correlation(lambda)).collect()
        };
        let shown = || (0..steps.len()).filter(|&index| is_shown(index, steps.len()));
        Surface {
            times: shown().map(|index| dates[index].time).collect(),
            levels: logs.iter().map(|log| market.target.forwards.spot() * log.exp()).collect(),
            values: shown().map(row).collect(),
        }
    }
}
