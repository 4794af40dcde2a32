//! Trades whose value along a path has a formula: swaps, forwards, caps, swaptions, and Europeans on lognormal assets.
//!
//! Each payment is split into parts that are lognormal. Today's value of a part is its only link to the curves, and
//! along a path that value is multiplied by the exponential of a linear function of the path's history.

mod exponents;
mod held;
mod holdings;
mod option;
mod series;
mod slopes;
mod swaption;
mod valued;

pub use held::Held;
pub use holdings::{ClosedForm, Holdings, MAX_BOND_DEVIATION};
pub use slopes::{Pass, Slopes};
pub use valued::Valued;
