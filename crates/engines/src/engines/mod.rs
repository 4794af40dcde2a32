//! The numerical methods that several products share. Nothing here knows a route.

pub mod bermudan;
pub mod chain;
pub mod fourier_chain;
pub mod greeks;
pub mod grid;
pub mod implied_tau;
pub mod local_paths;
pub mod local_step;
pub mod lognormal_sum;
pub mod paths;
mod price_range;
pub mod simulation;
pub mod smile_fit;
pub mod swap;
mod trade;
pub mod two_asset;
pub mod underlyings;
mod value;

pub use price_range::PriceRange;
pub use trade::{
    Trade, by_expiry, each_expiry, in_request_order, least_cost, list_pointer, warn_of_arbitrage,
    warn_of_smile,
};
pub use value::{Sampled, Value, extrapolated, mean_of_lanes};
