//! The numerical methods that several products share. Nothing here knows a route.

pub mod chain;
pub mod fourier_chain;
pub mod greeks;
pub mod grid;
pub mod implied_tau;
pub mod paths;
mod price_range;
pub mod simulation;
pub mod smile_fit;
mod trade;
pub mod two_asset;

pub use price_range::PriceRange;
pub use trade::{Trade, by_expiry, in_request_order, trade_pointer, warn_of_arbitrage};
