//! Options on two assets joined by a copula (Chauhan 2009, chapter 7).

mod bumps;
mod comparison;
mod contract;
mod greeks;
mod implied;
pub mod kirk;
mod market;
mod method;
mod monte_carlo;
mod payoff_term;
mod pricing;
mod quadrature;

pub use bumps::Greeks;
pub use bumps::{Bumper, Derivatives, Move, Sensitivities, Source};
pub use comparison::Comparison;
pub use comparison::Rivals;
pub use contract::{Contract, Payoff, Written};
pub use implied::imply;
pub use market::Slice;
pub use market::{Market, Steps};
pub use method::{Method, MethodSpec};
pub use payoff_term::Leg;
pub use pricing::warn_of_greeks;
pub use pricing::{Extras, Priced, price};
pub use quadrature::{Tolerance, prices as exact_prices};
