//! Barriers, touches and early exercise on one asset, under Black-Scholes or Heston, with a known or
//! a Hull-White rate.

mod american;
mod boundary;
mod european;
mod flat;
mod on_grid;
mod pricing;
mod reflection;
mod trade;
mod values;

pub use on_grid::{GridSpec, Resolution, extrapolated, with_moving_drops};
pub use pricing::{Method, Priced, price};
pub use trade::{Contract, Terms};
