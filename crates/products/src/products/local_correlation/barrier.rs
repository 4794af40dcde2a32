//! The chance that a path stayed between its barriers, given its values at the dates.

use crate::math::elementary::{exp, larger};
use crate::math::simd::{Block, ZEROS, lanes, update};

/// Survival counts as zero if a bridge's variance exceeds this many squared corridor widths. It is then under 1e-3.
const HOPELESS: f64 = 2.0;

/// The logs of the two barriers' performances. One may be infinite.
#[derive(Clone, Copy)]
pub struct Corridor(pub [f64; 2]);

impl Corridor {
    /// 1 for a log level strictly inside, and otherwise 0.
    pub fn holds(self, x: &Block) -> Block {
        let [low, high] = self.0;
        lanes!(|x| f64::from((x > low) & (x < high)))
    }

    /// The distance from today's level to the nearer barrier, unless that has been reached.
    pub fn room(self) -> Option<f64> {
        Some((-self.0[0]).min(self.0[1])).filter(|&room| room > 0.0)
    }

    /// The survival probability of a Brownian bridge with this variance, by the method of images.
    pub fn survival(self, from: &Block, to: &Block, variance: &Block) -> Block {
        let [low, high] = self.0;
        let inside = [from, to].map(|x| self.holds(x));
        let width = high - low;
        let rate = lanes!(|variance| -2.0 / larger(variance, 1e-200));
        let (near, sign) = if low.is_finite() { (low, 1.0) } else { (high, -1.0) };
        let [x, y] = [from, to].map(|x| lanes!(|x| (sign * (x - near)).clamp(0.0, width)));
        let chance = &mut lanes!(|x, y, rate| 1.0 - exp(rate * x * y));
        if width.is_finite() {
            let images = if variance.iter().all(|&variance| 16.0 * variance < width * width) {
                1
            } else {
                4
            };
            for shift in (1..=images).flat_map(|n| [-n, n]).map(|n| f64::from(n) * width) {
                update!(chance, |x, y, rate| chance + exp(rate * shift * (shift + y - x))
                    - exp(rate * (x + shift) * (y + shift)));
            }
        }
        let [before, after] = &inside;
        update!(chance, |before, after, variance| {
            if variance < HOPELESS * width * width {
                before * after * chance.clamp(0.0, 1.0)
            } else {
                0.0
            }
        });
        *chance
    }
}

/// The state of one barrier trade on a block of paths.
#[derive(Clone)]
pub struct Watch {
    /// The chance of no touch so far.
    pub alive: Block,
    /// Today's value of 1 paid at the touch.
    pub paid: Block,
}

impl Watch {
    pub fn new(corridor: Corridor, level: &Block) -> Self {
        let alive = corridor.holds(level);
        Self { alive, paid: alive.map(|alive| 1.0 - alive) }
    }

    pub const IDLE: Self = Self { alive: ZEROS, paid: ZEROS };

    /// Applies one step's survival probability. `discount` is the discount factor for a touch within the step.
    pub fn pass(&mut self, survival: &Block, discount: &Block) {
        let Self { alive, paid } = self;
        update!(paid, |alive, survival, discount| paid + alive * (1.0 - survival) * discount);
        update!(alive, |survival| alive * survival);
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{PI, TAU};

    use super::*;
    use crate::math::simd::WIDTH;

    #[test]
    fn images_agree_with_the_sine_series() {
        let (x, y) = (0.3, 0.8);
        for variance in [0.02, 0.06, 0.3, 1.9] {
            let term = |n: f64| {
                2.0 * (n * PI * x).sin()
                    * (n * PI * y).sin()
                    * (-0.5 * variance * (n * PI).powi(2)).exp()
            };
            let free = (-0.5 * (y - x) * (y - x) / variance).exp() / (TAU * variance).sqrt();
            let exact = (1..100).map(f64::from).map(term).sum::<f64>() / free;
            let found = Corridor([-1.0, 0.0]).survival(
                &[x - 1.0; WIDTH],
                &[y - 1.0; WIDTH],
                &[variance; WIDTH],
            );
            assert!((found[0] - exact).abs() < 1e-7, "{variance}");
        }
    }
}
