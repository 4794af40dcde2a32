//! The convexity adjustment of a swap rate (Chauhan 2009, eqs. A.6 and A.9; A.6 lacks a factor S).

use crate::base::{Error, Result, Shown};
use crate::copulas::Marginal;
use crate::math::Estimate;
use crate::models;
use crate::models::Dynamics;
use crate::quotes::Horizon;

/// The fixed leg of the swap whose rate is observed.
#[derive(Clone, Copy, Debug)]
pub struct FixedLeg {
    pub payments: u32,
    /// Years.
    pub period: f64,
}

impl FixedLeg {
    /// The derivative by the rate of ln(bond to the payment / annuity), on a curve that is flat at that
    /// rate. It is the thesis's θ / S, in a form that holds at and below zero.
    fn leverage(self, rate: f64, delay: f64) -> f64 {
        let discount = 1.0 / (1.0 + self.period * rate);
        // Weights are relative to the largest, so that none overflows.
        let largest = if discount > 1.0 { self.payments } else { 1 };
        let (timed, total) = (1..=self.payments).fold((0.0, 0.0), |(timed, total), j| {
            let weight = discount.powi(j as i32 - largest as i32);
            (timed + f64::from(j) * self.period * weight, total + weight)
        });
        (timed / total - delay) * discount
    }
}

/// A swap rate at one fixing.
pub struct Fixing {
    forward: f64,
    variance: Estimate,
}

impl Fixing {
    /// `leg` is the rate's place in the request.
    pub fn new(
        leg: usize,
        model: &dyn Dynamics,
        horizon: &Horizon,
        marginal: impl FnOnce() -> Result<Marginal>,
    ) -> Result<Self> {
        let variance = models::variance(model, horizon, marginal)?.ok_or_else(|| {
            let detail = format!(
                "has no convexity adjustment at expiry {}: its variance is infinite, or lies too far into the wing to tell",
                Shown::roughly(horizon.expiry)
            );
            Error::invalid(format!("/swap_rates/{leg}/model"), detail)
        })?;
        Ok(Self { forward: horizon.forward, variance })
    }

    /// For a payment `delay` years after the fixing.
    pub fn adjustment(&self, leg: FixedLeg, delay: f64) -> Estimate {
        let found = self.variance * leg.leverage(self.forward, delay);
        Estimate::new(found.value + 0.0, found.error + 8.0 * f64::EPSILON * found.value.abs())
    }
}
