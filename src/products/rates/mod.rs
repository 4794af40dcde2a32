//! Interest rate options in the linear Gaussian model and its Wishart extension (Ahdida, Alfonsi and
//! Palidda 2017).
//!
//! The short rate is φ + Σ Y + Tr(γX), where the factors Y have the covariance c X cᵀ. Bonds are
//! exponentials of linear functions of the *state*: Y, and then the upper triangle of X.

mod bonds;
mod calibration;
mod expansion;
mod fourier;
mod method;
mod model;
mod monte_carlo;
mod parameters;
mod plane;
mod pricing;
mod quoting;
mod riccati;
mod scheme;
mod spec;
mod system;
mod trade;

pub use bonds::Market;
pub use calibration::{Calibration, Quote};
pub use method::{Method, MethodSpec};
pub use parameters::Parameter;
pub use pricing::{Greeks, Priced, price};
pub use spec::ModelSpec;
pub use trade::{Contract, Side, Terms};
