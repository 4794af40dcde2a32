//! The variance of a price at an expiry, which sets a convexity adjustment.

use super::{Dynamics, Pricing};
use crate::base::Result;
use crate::copulas::Marginal;
use crate::math::quadrature::integrate_relative;
use crate::math::simd::lanes;
use crate::math::{Estimate, normal};
use crate::quotes::ExpiryData;

/// The variance counts as unknown if the last score of a table contributes more than this share of it.
const UNSETTLED: f64 = 1e-3;

/// Gives `None` if it is infinite, or lies too far into a wing to tell. `marginal` is the model's.
pub fn variance(
    model: &dyn Dynamics,
    at_expiry: &ExpiryData,
    marginal: impl FnOnce() -> Result<Marginal>,
) -> Result<Option<Estimate>> {
    let ExpiryData { expiry, forward, .. } = *at_expiry;
    let found = if expiry == 0.0 {
        Some(Estimate::default())
    } else if let Some(scenarios) = model.lognormal_scenarios() {
        let of_each = scenarios.iter().map(|scenario| {
            let exponent = scenario.volatility.powi(2) * expiry;
            let value =
                scenario.weight * (forward + scenario.displacement).powi(2) * exponent.exp_m1();
            Estimate::new(value, 4.0 * f64::EPSILON * (2.0 + exponent) * value)
        });
        Some(of_each.sum())
    } else if let Pricing::Fourier(model) = model.pricing() {
        let moment = model.transform(expiry, 0.0).ln_moment(2.0);
        moment.map(|Estimate { value, error }| {
            Estimate::new(value.exp_m1(), error * value.exp()) * forward.powi(2)
        })
    } else {
        by_quadrature(&marginal()?)
    };
    Ok(found.filter(|found| found.error.is_finite()))
}

fn by_quadrature(marginal: &Marginal) -> Option<Estimate> {
    let forward = marginal.mean();
    let law = &marginal.scenarios()[0].1;
    let ([low, high], offset) = (law.reach(), law.origin() - forward);
    let [body, wing] = [[low, high - 1.0], [high - 1.0, high]].map(|range| {
        integrate_relative(range, 4, 1e-12, f64::MIN_POSITIVE, |scores| {
            let excess = law.excess(scores);
            lanes!(|scores, excess| normal::density(scores) * (offset + excess).powi(2)).into()
        })
    });
    let total = body + wing;
    let leverage = 2.0
        * (3.0 * total.value.sqrt()
            + total.value / forward.abs().max(marginal.width()).max(f64::MIN_POSITIVE));
    (wing.value <= UNSETTLED * total.value)
        .then(|| total.widened(wing.value + leverage * marginal.table_error().price))
}
