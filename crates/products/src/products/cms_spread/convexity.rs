//! The convexity adjustment of a swap rate (Chauhan 2009, eqs. A.6 and A.9; A.6 lacks a factor S).

use crate::base::{Result, Shown};
use crate::copulas::Marginal;
use crate::math::Estimate;
use crate::models;
use crate::models::Asset;
use crate::quotes::ExpiryData;
use crate::time::Schedule;

/// The derivative of ln(bond to the payment / annuity) with respect to the swap rate, on a curve that is flat at that
/// rate. It is the thesis's θ / S, in a form that holds at and below zero. `leg` must have equal periods.
fn annuity_slope(leg: &Schedule, rate: f64, delay: f64) -> f64 {
    let period = leg.accrual(1);
    let discount = 1.0 / (1.0 + period * rate);
    let payments = leg.count() as i32;
    // Weights are relative to the largest, so that none overflows.
    let largest = if discount > 1.0 { payments } else { 1 };
    let (timed, total) = (1..=payments).fold((0.0, 0.0), |(timed, total), j| {
        let weight = discount.powi(j - largest);
        (timed + f64::from(j) * period * weight, total + weight)
    });
    (timed / total - delay) * discount
}

/// A swap rate at one fixing.
pub struct Fixing {
    forward: f64,
    variance: Estimate,
}

impl Fixing {
    pub fn new(
        rate: &Asset,
        at_expiry: &ExpiryData,
        marginal: impl FnOnce() -> Result<Marginal>,
    ) -> Result<Self> {
        let variance = models::variance(rate.model.as_ref(), at_expiry, marginal)?.ok_or_else(|| {
            let detail = format!(
                "has no convexity adjustment at expiry {}: its variance is infinite, or lies too far into the wing to tell",
                Shown::roughly(at_expiry.expiry)
            );
            rate.invalid_model(detail)
        })?;
        Ok(Self { forward: at_expiry.forward, variance })
    }

    /// The convexity adjustment for a payment `delay` years after the fixing.
    pub fn adjustment(&self, leg: &Schedule, delay: f64) -> Estimate {
        let found = self.variance * annuity_slope(leg, self.forward, delay);
        Estimate::new(found.value + 0.0, found.error + 8.0 * f64::EPSILON * found.value.abs())
    }
}
