//! What every layer shares: how work is refused, interrupted, warned about and reported.

mod accuracy_warning;
mod context;
mod count;
mod error;
mod field;
mod id;
mod limits;
mod pair;
mod price;

pub use accuracy_warning::{Doubt, ENOUGH_PATHS};
pub use context::{Context, Warning};
pub use count::Count;
pub use error::{Error, Fault, Result};
pub use field::{
    Checked, Faults, Field, LARGEST, MAX_FAULTS, MAX_VOLATILITY, Refused, SMALLEST, Shown,
    borrowed, pointer_step, quoted,
};
pub use id::Id;
pub use limits::{Host, Limits, Need};
pub use pair::Pair;
pub use price::{Accuracy, Price};
