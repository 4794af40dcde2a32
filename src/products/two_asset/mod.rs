//! Options on two assets joined by a copula (Chauhan 2009, chapter 7).

mod bumps;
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

pub use bumps::Greeks;
pub(super) use bumps::{Bumper, Derivatives, Move, Sensitivities, Source};
pub use comparison::Comparison;
pub(super) use comparison::Rivals;
pub use implied::imply;
pub(super) use market::Slice;
pub use market::{Market, Steps};
pub use method::{Method, MethodSpec};
pub(super) use pricing::warn_of_greeks;
pub use pricing::{Extras, Priced, price};
pub(super) use quadrature::{Tolerance, prices as exact_prices};
pub use trade::{Contract, Terms};
pub(super) use trade::{Payoff, Written};
