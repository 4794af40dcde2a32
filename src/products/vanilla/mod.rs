//! Options on one asset: their prices, and the calibration of a model to their smile.

pub mod calibration;
pub mod chain;
mod fourier;
mod method;
pub mod parity;
mod pricing;
pub mod stale;
mod trade;

pub(super) use fourier::{Chain, Settings};
pub use method::{Method, MethodSpec};
pub(super) use pricing::Valued;
pub use pricing::{Greeks, Priced, price};
pub use trade::{Contract, Terms};
