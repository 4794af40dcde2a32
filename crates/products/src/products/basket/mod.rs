//! Options on a basket in the one-factor Lévy model (Linders and Schoutens 2015).
//!
//! Stock j ends at its forward times exp(s A - κ(s)), where s is its volatility × √expiry and A = X(ρ) + X_j(1 - ρ): a
//! common Lévy process at time ρ plus an idiosyncratic one at time 1 - ρ.

pub mod calibration;
mod conditional;
mod convolution;
mod factors;
mod greeks;
mod implied;
mod index;
mod market;
mod method;
mod moment_matching;
mod monte_carlo;
mod pricing;

pub use greeks::Greeks;
pub use implied::{Solution, imply};
pub use index::IndexVariance;
pub use market::{Holdings, StockSpec, Terms};
pub use method::{Method, MethodSpec};
pub use pricing::{Priced, price};
