//! Bonds and interest rate options in the models of [`crate::models::wishart`].

mod bonds;
mod calibration;
mod expansion;
mod fourier;
mod method;

mod monte_carlo;
mod parameters;
mod plane;
mod pricing;
mod quoting;
mod riccati;
mod scheme;

mod system;
mod trade;

pub use calibration::{Calibration, Quote};
pub use method::{Method, MethodSpec};
pub use parameters::Parameter;
pub use pricing::{Greeks, Priced, price};

pub use trade::{Contract, Terms};
