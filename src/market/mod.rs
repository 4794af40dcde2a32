//! Time, curves and the conventions in which options are quoted. Nothing here knows a model.

pub mod bachelier;
pub mod black;
mod claim;
mod curve;
mod quoting;
pub mod smile;
pub mod surface;
mod time;

pub use claim::{Claim, Horizon, OptionType, Valuation};
pub use curve::{Curve, CurveSpec, Forwards};
pub use quoting::{Convention, Implied, Status};
pub use time::{Clock, Time, ValuationDate};
