//! Times as a request gives them. Nothing here knows a curve.

mod valuation;

pub use valuation::{Clock, Time, ValuationDate};
