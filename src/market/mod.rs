//! Time, curves and the conventions in which options are quoted. Nothing here knows a model.

pub mod bachelier;
pub mod black;
mod claim;
pub mod credit;
mod curve;
mod fixings;
mod quoting;
mod rates;
pub mod smile;
pub mod surface;
mod time;

pub use claim::{Claim, Horizon, OptionType, Valuation};
pub use curve::{Curve, CurveSpec, Forwards};
pub use fixings::{Fixings, FixingsSpec};
pub use quoting::{Convention, Implied, Status};
pub use rates::{Rates, ShortRateSpec, decayed, memory};
pub use time::{Clock, Time, ValuationDate};
