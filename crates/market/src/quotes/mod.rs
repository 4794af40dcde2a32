//! Curves, forwards and the conventions in which options are quoted. Nothing here knows a model.

pub mod american;
pub mod bachelier;
pub mod black;
pub mod bootstrap;
pub mod cds;
pub mod chain;
mod claim;
pub mod credit;
mod curve;
mod curve_spec;
pub mod delta;
pub mod flaw;
mod forwards;
pub mod hull_white;
pub mod index;
pub mod instrument;
mod isda;
pub mod leg;
pub mod listing;
mod moves;
pub mod parity;
mod quoted_forwards;
mod quoting;
mod rates;
pub mod smile;
pub mod stale;
pub mod surface;

pub use claim::{Claim, ExpiryData, OptionType, Valuation};
pub use curve::{Curve, eve};
pub use curve_spec::CurveSpec;
pub use forwards::{Dividend, Forwards, Levels, Numeraire};
pub use hull_white::{HullWhite, VolatilitySpec, b_integrals, decayed};
pub use quoted_forwards::{ForwardSpec, QuotedForwards};
pub use quoting::{Convention, Implied, Status};
pub use rates::{Rates, ShortRateSpec};
