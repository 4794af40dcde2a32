//! Barriers, touches and early exercise on one asset, under Black-Scholes, Heston or a local volatility, with a known or
//! a Hull-White rate.

mod american;
mod boundary;
mod contract;
mod european;
mod flat;
mod on_grid;
mod on_paths;
mod pricer;
mod pricing;
mod reflection;
mod trade;
mod values;

pub use contract::Contract;
pub use on_grid::{Bumps, GridSpec, Resolution, with_moving_equation};
pub use pricer::Pricer;
pub use pricing::{Method, Priced, price};
pub use trade::Terms;
pub use values::Values;
