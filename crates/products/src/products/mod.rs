//! Each product's terms and its pricer. No product imports another: what two of them share is an engine.

pub mod asian;
pub mod autocallable;
pub mod basket;
pub mod cms_spread;
pub mod distribution;
pub mod local_correlation;
pub mod path_dependent;
pub mod quanto;
pub mod rainbow;
pub mod rates;
pub mod scripted;
pub mod swaps;
pub mod two_asset;
pub mod vanilla;
pub mod variance_swap;
