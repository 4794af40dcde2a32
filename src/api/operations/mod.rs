//! One file for each operation: its request, its response and its documentation.

pub mod calibrate_basket;
pub mod calibrate_copula;
pub mod calibrate_credit;
pub mod calibrate_local_correlation;
pub mod calibrate_market;
pub mod calibrate_rates;
pub mod calibrate_smile;
pub mod cva;
pub mod distribution;
pub mod implied_basket;
pub mod implied_cms_spread;
pub mod implied_index;
pub mod implied_local_volatility;
pub mod implied_quanto;
pub mod implied_two_asset;
pub mod implied_volatility;
pub mod portfolio;
pub mod price_basket;
pub mod price_cms_spread;
pub mod price_local_correlation;
pub mod price_path_dependent;
pub mod price_quanto;
pub mod price_rates;
pub mod price_two_asset;
pub mod price_vanilla;
pub mod xva;
