//! Risk measures of a portfolio of trades.

pub mod cva;
pub mod portfolio;
