//! An interest rate swap, with one curve for both discounting and projection.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::math::Estimate;
use crate::time::Schedule;

/// `payer` pays the fixed rate, and `receiver` receives it.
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
    /// The schedule, starting with the first period that has not ended.
    pub schedule: Schedule,
    /// The notional, which is negative for a receiver swap.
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

    /// The cash flow at time `k` of the schedule per unit of notional, with the floating leg replaced by an exchange of
    /// the notional at the start and at the end.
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
    /// Values the legs of a swap that has not started.
    pub fn of(schedule: &Schedule, discount: impl Fn(f64) -> Estimate) -> Self {
        let coupon = |k: usize| discount(schedule.time(k)) * schedule.accrual(k);
        Self {
            floating: discount(schedule.start()) - discount(schedule.end()),
            annuity: (1..=schedule.count()).map(coupon).sum(),
        }
    }
}
