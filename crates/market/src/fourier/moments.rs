//! Real moments of the price, from which every error bound except the truncation bound is built.

use std::iter::zip;
use std::sync::LazyLock;

use super::transform::ROUNDING;
use super::{Payout, Transform};
use crate::math::elementary::{geometric, larger, ln};
use crate::math::simd::{Block, WIDTH, lanes, least};
use crate::quotes::OptionType;

/// A moment whose logarithm is above this bounds only prices that underflow.
const USEFUL: f64 = 1500.0;

/// The logarithm of a moment that is infinite or cannot be computed.
pub const ENDLESS: f64 = 1e300;

pub const RUNGS: usize = 2 * WIDTH;

/// From 0 to 1, evenly spaced in the middle and crowding towards the ends.
static SHARES: LazyLock<[f64; RUNGS]> = LazyLock::new(|| {
    std::array::from_fn(|i| {
        let logit = 1.1 * (6.0 * i as f64 / (RUNGS - 1) as f64 - 3.0).sinh();
        1.0 / (1.0 + (-logit).exp())
    })
});

/// Where a contour crosses the real axis, among the poles at 0 and 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    Below,
    Between,
    Above,
}

impl Region {
    /// The price of an option is `[a, b, c]`: a × the integral + b × exp(-k) + c.
    pub fn parity(self, payout: Payout, option: OptionType) -> [f64; 3] {
        let (below, above) = (f64::from(self == Self::Below), f64::from(self == Self::Above));
        match (payout, option) {
            (Payout::European, OptionType::Call) => [1.0, 1.0 - above, -below],
            (Payout::European, OptionType::Put) => [1.0, -above, 1.0 - below],
            (Payout::Digital, OptionType::Call) => [1.0, 0.0, below],
            (Payout::Digital, OptionType::Put) => [-1.0, 0.0, 1.0 - below],
        }
    }
}

/// Rising orders p across one region, its poles included. The integral in that region is at most
/// exp(level - pk) in size, at any rung.
pub struct MomentGrid {
    pub region: Region,
    pub orders: [Block; 2],
    european: [Block; 2],
    digital: [Block; 2],
}

impl MomentGrid {
    /// The regions that have room for a contour. `slack` is the rounding of k.
    pub fn all(transform: &Transform, slack: f64) -> Vec<Self> {
        let ln_moments = |orders: &Block| {
            let [re, _, size] = transform.driftless(&[*orders, [0.0; WIDTH]]);
            let drift = transform.drift;
            lanes!(|orders, re, size| {
                let most = re + drift * orders + ROUNDING * size + slack * orders.abs() + 1e-9;
                if most.abs() < ENDLESS { most } else { ENDLESS }
            })
        };
        let [lowest, highest] = transform.strip();
        let spans = [
            (Region::Below, useful_end(0.0, lowest, ln_moments), 0.0),
            (Region::Between, 0.0, 1.0),
            (Region::Above, 1.0, useful_end(1.0, highest, ln_moments)),
        ];
        let ladder = |(region, low, high): (Region, f64, f64)| {
            let shares = &*SHARES;
            let rung = |i: usize| match (region, i) {
                (Region::Between | Region::Above, 0) => low,
                (Region::Below | Region::Between, _) if i == RUNGS - 1 => high,
                _ => low + (high - low) * shares[i],
            };
            let orders = [0, WIDTH].map(|first| std::array::from_fn(|i| rung(first + i)));
            let digital = orders.map(|p: Block| {
                let found = ln_moments(&p);
                lanes!(|p, found| if p == 0.0 || p == 1.0 { slack } else { found })
            });
            // A payoff is at most |p - 1|^(p - 1) / |p|^p times the power that it is compared with.
            let european = [0, 1].map(|half| {
                let (p, level) = (&orders[half], &digital[half]);
                lanes!(|p, level| {
                    let far = (p - 0.5).abs() + 0.5;
                    let rounded_up = (far - 1.0) * ln(1.0 - 1.0 / far + 4.0 * f64::EPSILON);
                    level + if far > 1.0 { rounded_up.min(0.0) - ln(far) } else { 0.0 }
                })
            });
            Self { region, orders, european, digital }
        };
        spans.into_iter().filter(|&(_, low, high)| high - low > 1e-9).map(ladder).collect()
    }

    pub fn levels(&self, payout: Payout) -> &[Block; 2] {
        if payout == Payout::European { &self.european } else { &self.digital }
    }

    /// The logarithm of the best bound on this region's integral.
    pub fn ln_bound(&self, payout: Payout, k: f64) -> f64 {
        let [p, q] = &self.orders;
        let [at_p, at_q] = self.levels(payout);
        least(&lanes!(|p, q, at_p, at_q| -larger(p * k - at_p, q * k - at_q))).min(ENDLESS)
    }

    pub fn rungs(&self, payout: Payout) -> impl Iterator<Item = (f64, f64)> {
        zip(self.orders.as_flattened(), self.levels(payout).as_flattened())
            .map(|(&p, &level)| (p, level))
    }
}

/// The furthest order, from a pole towards the edge of the strip, whose moment still gives a useful bound.
fn useful_end(pole: f64, edge: f64, ln_moments: impl Fn(&Block) -> Block) -> f64 {
    let (side, room) = ((edge - pole).signum(), (edge - pole).abs().min(1e25));
    let first_too_large = |start: f64, ln_ratio: f64| {
        let distances = geometric(start, ln_ratio).map(|distance| distance.min(0.999 * room));
        let found = ln_moments(&distances.map(|distance| pole + side * distance));
        zip(distances, found)
            .find(|&(_, ln_moment)| ln_moment > USEFUL)
            .map(|(distance, _)| distance)
    };
    let coarse = 16f64.ln();
    let distance = first_too_large(1e-12, coarse)
        .map(|distance| first_too_large(distance / 16.0, coarse / 31.0).unwrap_or(distance));
    pole + side * distance.unwrap_or(room)
}
