//! Times as a request gives them, and schedules. Nothing here knows a curve.

mod schedule;
mod valuation;

pub use schedule::{SHORTEST_STUB, Schedule};
pub use valuation::{AsOf, Time, ValuationDate};
