//! Options on the spread of two constant-maturity swap rates (Chauhan 2009, chapter 8 and appendix A).
//!
//! Each rate keeps its distribution under its own annuity measure and is shifted by its convexity adjustment. So
//! [`crate::engines::two_asset`] prices the option, at a strike net of the adjustments.

mod convexity;
mod market;
mod pricing;
mod swap;
mod trade;

pub use market::{SwapRateSpec, SwapRates};
pub use pricing::{Priced, imply, price};
pub use trade::{Contract, Terms};
