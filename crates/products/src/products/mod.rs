//! Each product's terms and its pricer. No product imports another: what two of them share is an engine.

pub mod basket;
pub mod cms_spread;
pub mod distribution;
pub mod local_correlation;
pub mod path_dependent;
pub mod quanto;
pub mod rates;
pub mod swaps;
pub mod two_asset;
pub mod vanilla;
