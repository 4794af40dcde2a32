//! Groups of strikes that share a contour.

use super::contour::Contour;
use super::moments::{ENDLESS, MomentGrid, RUNGS};
use super::{Inversion, Payout};
use crate::math::elementary::larger;
use crate::math::simd::{WIDTH, update};

/// One strike and its error tolerance.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    pub index: usize,
    pub k: f64,
    pub ln_tolerance: f64,
    /// The logarithm of the smallest integrand that any choice of contour achieves.
    pub ln_least: f64,
}

/// Goals in the order of their strikes: at least one.
#[derive(Clone, Copy)]
pub struct Group<'a> {
    pub inversion: &'a Inversion,
    pub payout: Payout,
    pub goals: &'a [Goal],
    /// The logarithm of how far the integrand may rise above a tolerance before rounding spoils it.
    pub guard: f64,
}

/// At each rung of a ladder, the logarithm of the worst ratio of its bound to a tolerance.
pub struct Profile<'a> {
    pub ladder: &'a MomentGrid,
    pub heights: [f64; RUNGS],
}

impl Profile<'_> {
    pub fn order(&self, rung: usize) -> f64 {
        self.ladder.orders.as_flattened()[rung]
    }

    pub fn lowest(&self) -> f64 {
        self.heights[1..RUNGS - 1].iter().copied().fold(ENDLESS, f64::min)
    }

    /// The first and last rungs, short of the ends, that are no higher than this.
    pub fn rungs_under(&self, height: f64) -> Option<[usize; 2]> {
        let mut under = (1..RUNGS - 1).filter(|&rung| self.heights[rung] <= height);
        let first = under.next()?;
        Some([first, under.next_back().unwrap_or(first)])
    }
}

impl<'a> Group<'a> {
    /// The logarithm of the worst ratio of exp(-order × k) to a tolerance.
    pub fn demand(&self, order: f64) -> f64 {
        self.goals.iter().map(|goal| -order * goal.k - goal.ln_tolerance).fold(-ENDLESS, f64::max)
    }

    /// The worst ratio of a contour's bound to a tolerance, or a little more.
    pub fn excess(&self, contour: &Contour) -> f64 {
        let terms = contour.aliasing.iter().chain([&contour.truncation]);
        terms.map(|term| (term.level + self.demand(term.order)).exp()).sum()
    }

    pub fn profile(&self, ladder: &'a MomentGrid) -> Profile<'a> {
        let halves = [0, 1].map(|half| {
            let (p, level) = (&ladder.orders[half], &ladder.levels(self.payout)[half]);
            let worst = &mut [-ENDLESS; WIDTH];
            for &Goal { k, ln_tolerance, .. } in self.goals {
                update!(worst, |p, level| larger(level - p * k - ln_tolerance, worst));
            }
            *worst
        });
        Profile { ladder, heights: std::array::from_fn(|rung| halves.as_flattened()[rung]) }
    }
}
