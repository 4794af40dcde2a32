//! Options on two assets joined by a copula (Chauhan 2009, chapter 7).

mod comparison;
mod greeks;
mod implied;
pub mod kirk;
mod market;
mod method;
mod monte_carlo;
mod pricing;
mod quadrature;
mod trade;

pub use comparison::Alternative;
pub use greeks::Greeks;
pub use implied::{Solution, imply};
pub use market::{Market, Steps};
pub use method::{Method, MethodSpec};
pub use pricing::{Extras, Priced, price};
pub use trade::{Contract, Terms};
