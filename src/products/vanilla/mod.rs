//! Options on one asset: their prices, and the calibration of a model to their smile.

pub mod calibration;
mod pricing;
mod trade;

pub use pricing::{Greeks, Priced, price};
pub use trade::{Contract, Terms};
