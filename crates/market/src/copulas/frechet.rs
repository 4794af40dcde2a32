//! The Fréchet-Hoeffding bounds (Chauhan 2009, §2.4), where one score fixes the other.

use crate::math::simd::{Block, lanes};

/// Scores this close are equal but for rounding.
pub const TIE: f64 = 1e-12;

/// P(second score ≤ `second` | first score), if the second is `sign` times the first. A tie counts
/// half, as it does in the limit of every family.
pub fn conditional(sign: f64, first: &Block, second: &Block) -> Block {
    lanes!(|first, second| {
        let gap = second - sign * first;
        0.5 * (f64::from(gap > TIE) + f64::from(gap >= -TIE))
    })
}
