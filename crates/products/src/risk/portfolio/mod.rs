//! A book of any trades on one market: its prices in the first currency, and its risk.

mod pricing;
mod rates_risk;
mod rows;
mod sticky_strike;
mod trade;

pub use pricing::{Priced, PricingModel, price};
pub use rates_risk::{Risk, Wanted, risk};
pub use rows::{Measure, Row, Sensitivities};
pub use trade::{Contract, Terms};
