//! Swaps on real dates, and swaptions, caps and floors under Hull-White.

mod legs;
mod options;
mod swap;
mod terms;

pub use options::{Cap, Swaption};
pub use swap::{Cashflow, DatedSwap, RateMarket, Slopes, SwapLeg};
pub use terms::{Contract, Terms};
