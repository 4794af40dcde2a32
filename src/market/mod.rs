//! Time, curves and the conventions in which options are quoted. Nothing here knows a model.

pub mod american;
pub mod bachelier;
pub mod black;
mod claim;
pub mod credit;
mod curve;
mod curve_spec;
pub mod delta;
mod forwards;
mod moves;
mod quoted_forwards;
mod quoting;
mod rates;
pub mod smile;
pub mod surface;
mod time;

pub use claim::{Claim, Horizon, OptionType, Valuation};
pub use curve::{Curve, eve};
pub use curve_spec::CurveSpec;
pub use forwards::{Dividend, Forwards, Levels, Numeraire};
pub use quoted_forwards::{ForwardSpec, QuotedForwards};
pub use quoting::{Convention, Implied, Status};
pub use rates::{Rates, ShortRateSpec, decayed, memory};
pub use time::{Clock, Time, ValuationDate};
