//! What every layer shares: how work is refused, interrupted, warned about and reported.

mod accuracy_warning;
mod cache;
mod context;
mod count;
mod error;
mod field;
mod id;
mod limits;
mod meter;
mod pair;
pub mod parallel;
mod pointer;
mod polled;
mod price;
pub mod spelling;

pub use accuracy_warning::{AccuracyWarning, ENOUGH_PATHS};
pub use cache::Cache;
pub use context::{Context, Warning};
pub use count::Count;
pub use error::{Error, Fault, Result};
pub use field::{
    Checked, Faults, Field, LARGEST, MAX_FAULTS, MAX_VOLATILITY, Refused, SMALLEST, Shown,
    borrowed, pointer_step, quoted,
};
pub use id::Id;
pub use limits::{Cost, Host, Limits, Need};
pub use meter::Meter;
pub use pair::Pair;
pub use pointer::Pointer;
pub use polled::Polled;
pub use price::{Accuracy, Price, step_bias};
