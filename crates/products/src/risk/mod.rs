//! Risk measures of a portfolio of trades.

pub mod cva;
pub mod exposure;
pub mod portfolio;
pub mod xva;
