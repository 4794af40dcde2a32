//! Options on the spread of two constant-maturity swap rates (Chauhan 2009, chapter 8 and appendix A).
//!
//! Each rate keeps its law under its own annuity and is shifted by its convexity adjustment. So an
//! option is one of [`crate::engines::two_asset`], at a strike net of the adjustments.

mod convexity;
mod market;
mod pricing;
mod swap;
mod trade;

pub use market::{SwapRateSpec, SwapRates};
pub use pricing::{Priced, imply, price};
pub use trade::{Contract, Terms};
