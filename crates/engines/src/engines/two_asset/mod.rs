//! Options on two assets joined by a copula (Chauhan 2009, chapter 7).

mod bumps;
mod comparison;
mod contract;
mod greeks;
mod implied;
pub mod kirk;
mod method;
mod monte_carlo;
mod payoff_term;
mod pricing;
mod quadrature;
mod slice;

pub use bumps::{Bumper, Derivatives, Greeks, Sensitivities, Source};
pub use comparison::{Comparison, ComparisonCopulas};
pub use contract::{Contract, Payoff, UnresolvedTrade};
pub use implied::imply;
pub use method::{Method, MethodSpec};
pub use payoff_term::PayoffTerm;
pub use pricing::{Extras, Priced, price, warn_of_greeks};
pub use quadrature::{Tolerance, prices as exact_prices};
pub use slice::{Slice, warn_of_forwards};
