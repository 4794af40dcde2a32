//! An interest rate swap, on the one curve that discounts.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::math::Estimate;
use crate::time::Schedule;

/// `payer` or `receiver`, of the fixed rate.
#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = SwapSide)]
pub enum Side {
    Payer,
    Receiver,
}

/// Pays a fixed rate and receives the floating rate, both at the end of each period.
#[derive(Clone, Debug)]
pub struct Swap {
    /// It starts with the first period that is not over.
    pub schedule: Schedule,
    /// Negative for a receiver.
    pub notional: f64,
    pub fixed_rate: f64,
    /// The floating rate of the first period, if it is known.
    pub fixing: Option<f64>,
}

/// Today's values of the legs of a swap on a notional of 1.
#[derive(Clone, Copy)]
pub struct Legs {
    pub floating: Estimate,
    /// The fixed leg at a rate of 1.
    pub annuity: Estimate,
}

impl Swap {
    /// A payer's swap on a notional of 1 that has not started.
    pub fn payer(schedule: Schedule, fixed_rate: f64) -> Self {
        Self { schedule, notional: 1.0, fixed_rate, fixing: None }
    }

    /// What it pays at time `k` of its schedule for each unit of notional, with the floating leg as
    /// a bond that is bought at the start and repaid at the end.
    pub fn bond_flow(&self, k: usize) -> f64 {
        match k {
            0 => 1.0,
            _ => {
                -self.fixed_rate * self.schedule.accrual(k) - f64::from(k == self.schedule.count())
            }
        }
    }
}

impl Legs {
    /// For a swap that has not started.
    pub fn of(schedule: &Schedule, discount: impl Fn(f64) -> Estimate) -> Self {
        let coupon = |k: usize| discount(schedule.time(k)) * schedule.accrual(k);
        Self {
            floating: discount(schedule.start()) - discount(schedule.end()),
            annuity: (1..=schedule.count()).map(coupon).sum(),
        }
    }
}
