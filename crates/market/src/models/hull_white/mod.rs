//! Options on cash flows under Hull and White (1990). The projection curve keeps today's ratio to the discount curve.

mod fit;

use std::convert::Infallible;

use crate::math::roots::{Point, bracketed};
use crate::math::{Estimate, normal};
use crate::quotes::HullWhite;
use crate::quotes::leg::{Curves, Flow};

pub use fit::{SwaptionQuote, Swaptions, expiry_date};

/// The state is followed to this many standard deviations, beyond any shift by a loading.
const REACH: f64 = 8.0;

/// The number of cells in which a change of sign is looked for.
const CELLS: u32 = 16;

/// No bond's log may have a larger standard deviation than this.
pub const WIDEST_LOADING: f64 = 10.0;

/// The value of some flows at an exercise date, over the bond to a horizon and times that bond's price today. It is
/// Σ c exp(−k u − k²/2) in a standard normal state u, where c is today's value of a part of a flow.
#[derive(Clone)]
pub struct Deflated {
    /// Each c with its loading k.
    terms: Vec<[f64; 2]>,
    /// The sum of the sizes of all parts, which sets the rounding.
    pub gross: f64,
}

impl Deflated {
    /// The flows as if z had a standard deviation of 1 at `expiry`. The horizon must not be before any of them.
    pub fn new<'a>(
        flows: impl Iterator<Item = (Flow, Curves<'a>)>,
        [expiry, horizon]: [f64; 2],
        model: &HullWhite,
    ) -> Self {
        let loading = |time: f64| {
            -(-model.mean_reversion * (time - expiry)).exp() * model.duration(horizon - time)
        };
        let mut terms = Vec::new();
        for (flow, curves) in flows {
            let [certain, projected] = flow.values(curves);
            let of_payment = loading(flow.payment);
            terms.push([certain, of_payment]);
            if flow.weight != 0.0 {
                terms.push([projected, of_payment - loading(flow.span[1]) + loading(flow.span[0])]);
            }
        }
        let gross = terms.iter().map(|[value, _]| value.abs()).sum();
        terms.sort_by(|a, b| a[1].total_cmp(&b[1]));
        let merged = |same: &[[f64; 2]]| [same.iter().map(|term| term[0]).sum(), same[0][1]];
        Self { terms: terms.chunk_by(|a, b| a[1] == b[1]).map(merged).collect(), gross }
    }

    /// The same flows if z has this standard deviation.
    pub fn scaled(&self, deviation: f64) -> Self {
        let terms = self.terms.iter().map(|&[value, loading]| [value, loading * deviation]);
        Self { terms: terms.collect(), ..*self }
    }

    pub fn widest_loading(&self) -> f64 {
        self.terms.iter().map(|[_, loading]| loading.abs()).fold(0.0, f64::max)
    }

    /// The state beyond which the flows have no weight to speak of.
    pub fn reach(&self) -> f64 {
        REACH + self.widest_loading()
    }

    pub fn at(&self, state: f64) -> f64 {
        self.terms.iter().map(|&[value, k]| value * (-k * (state + 0.5 * k)).exp()).sum()
    }

    pub fn rounding(&self) -> f64 {
        32.0 * f64::EPSILON * self.gross
    }

    /// The European option to take the flows. Between two zeros it is a sum of normal probabilities (Jamshidian 1989).
    pub fn option(&self) -> Estimate {
        let point = |cell: u32| {
            let x = self.reach() * (2.0 * f64::from(cell) / f64::from(CELLS) - 1.0);
            Point { x, y: self.at(x) }
        };
        let points = Vec::from_iter((0..=CELLS).map(point));
        let above = |state: f64| {
            self.terms.iter().map(|&[value, k]| value * normal::cdf(-state - k)).sum::<f64>()
        };
        let mut value = if points[0].y > 0.0 { above(f64::NEG_INFINITY) } else { 0.0 };
        for &[left, right] in points.array_windows().filter(|[a, b]| (a.y > 0.0) != (b.y > 0.0)) {
            // The value is stationary in the zero, so the zero need not be exact.
            let Ok(zero) = bracketed::<Infallible>([left, right], 1e-9, |x| Ok(self.at(x)));
            value += above(zero.unwrap_or(left.x)) * if right.y > 0.0 { 1.0 } else { -1.0 };
        }
        Estimate::new(value.max(0.0), self.rounding())
    }
}
