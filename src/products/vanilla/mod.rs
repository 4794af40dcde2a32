//! Options on one asset: their prices, and the calibration of a model to their smile.

pub mod calibration;
mod fourier;
mod method;
mod pricing;
mod trade;

pub use method::{Method, MethodSpec};
pub use pricing::{Greeks, Priced, price};
pub use trade::{Contract, Terms};
