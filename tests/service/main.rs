//! Tests of the service from outside, through its public items and its binary.

mod basket;
mod calibrate_copula;
mod calibrate_smile;
mod chain_fits;
mod cms_spread;
mod collateral;
mod command_line;
mod cva;
mod desk;
mod distribution;
mod documents;
mod downloads;
mod fourier;
mod greeks;
mod http;
mod implied;
mod invariances;
mod local_correlation;
mod local_volatility;
mod path_dependent;
mod project;
mod quanto;
mod rates;
mod refusals;
mod round_trips;
mod smiles;
mod spreadsheets;
#[path = "../support/mod.rs"]
mod support;
mod two_asset;
mod two_asset_properties;
mod vanilla;
mod views;
mod wire;
mod workbooks;
