//! Option prices from a characteristic function, with a proved bound on their error (after Crocce,
//! Häppölä, Kiessling and Tempone 2017; `docs/fourier.md` has the derivation).
//!
//! X is ln(price / forward) at expiry, M(z) = E[exp(zX)], and k is ln(strike / forward). A European
//! option is priced in units of its strike.

mod contour;
mod group;
mod hyperbola;
mod inversion;
mod line;
mod moments;
mod plan;
mod prices;
mod sum;
mod transform;

pub use contour::Diagnostics;
pub use inversion::{Effort, Inversion, Target};
pub use prices::Inverted;
pub use sum::Multipliers;
pub use transform::{Factor, ROUNDING, Transform, WIDEST_ANGLE};

use crate::math::complex::{self, Complex};

/// What is paid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payout {
    European,
    Digital,
}

impl Payout {
    /// The price is the integral of M(z) exp(-zk) times this, over 2πi.
    #[inline(always)]
    fn kernel(self, z: Complex) -> Complex {
        // z (z - 1) or else z, without a branch.
        let european = f64::from(self == Self::European);
        complex::recip(z * (z * european + (1.0 - 2.0 * european)))
    }
}
