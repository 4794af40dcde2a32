//! A collateral agreement.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::market::{Clock, Time};
use crate::math::elementary::larger;

/// An agreement under which each side posts what it owes beyond a threshold.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Collateral)]
pub struct CollateralSpec {
    /// The value that is left unsecured, in price units.
    threshold: f64,
    /// The least amount that is called, in price units. It is added to the threshold, which errs on
    /// the side of more exposure. Default 0.
    minimum_transfer: Option<f64>,
    /// How old the last call is that was met. Default 0.
    margin_period: Option<Time>,
}

#[derive(Clone, Copy, Debug)]
pub struct Collateral {
    /// Infinite if there is no agreement.
    threshold: f64,
    pub margin_period: f64,
}

impl CollateralSpec {
    pub fn check(spec: Option<Self>, clock: &Clock, at: &Field) -> Checked<Collateral> {
        let Some(Self { threshold, minimum_transfer, margin_period }) = spec else {
            return Ok(Collateral { threshold: f64::INFINITY, margin_period: 0.0 });
        };
        let [threshold, transfer] =
            [("threshold", Some(threshold)), ("minimum_transfer", minimum_transfer)]
                .map(|(name, amount)| at.at(name).non_negative(amount.unwrap_or(0.0)));
        let margin_period = margin_period
            .map_or(Ok(0.0), |period| clock.years(&period, &at.at("margin_period")))?;
        Ok(Collateral { threshold: threshold? + transfer?, margin_period })
    }
}

impl Collateral {
    pub fn is_agreed(self) -> bool {
        self.threshold.is_finite()
    }

    /// `called` is the value when the collateral was called.
    #[inline(always)]
    pub fn exposure(self, value: f64, called: f64) -> f64 {
        larger(value - larger(called - self.threshold, 0.0), 0.0)
    }
}
