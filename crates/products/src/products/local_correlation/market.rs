//! The assets, their target, and what ties them.

use std::iter::zip;

use super::family::Family;
use super::line::Line;
use crate::math::simd::{Block, ZEROS, lanes, update};
use crate::models::{Asset, Process};
use crate::quotes::{Curve, Forwards, Rates};

#[derive(Clone)]
pub struct Market {
    pub legs: Vec<Leg>,
    /// The index, or the first asset over the second.
    pub target: Asset,
    pub is_cross: bool,
    /// What the short rate has beyond its curve.
    pub rate_noise: Option<Rates>,
    pub line: Line,
    pub family: Family,
}

#[derive(Clone)]
pub struct Leg {
    /// With a spot and a yield, even if its forwards were quoted.
    pub asset: Asset,
    /// Its forwards as the request gives them, which is how they move.
    pub given: Forwards,
    /// Its share of the index today.
    pub share: f64,
    /// A factor of its variance.
    pub variance: Option<Process>,
    pub yield_noise: Option<Rates>,
}

/// Those of the index, or of the first asset over the second, from this spot.
pub fn forwards_of(legs: &[Leg], spot: f64, is_cross: bool) -> Forwards {
    let holdings: Vec<(f64, &Curve)> =
        legs.iter().map(|leg| (leg.share, leg.asset.forwards.dividend_yield())).collect();
    match holdings[..] {
        [(_, paid), (_, earned)] if is_cross => Forwards::new(spot, earned.clone(), paid.clone()),
        _ => Forwards::new(spot, legs[0].given.rate().clone(), Curve::of_portfolio(&holdings)),
    }
}

impl Market {
    pub fn with_rate_shifted(&self, shift: f64) -> Self {
        let mut moved = self.clone();
        for leg in &mut moved.legs {
            leg.given = leg.given.with_rate_shifted(shift);
            leg.asset.forwards = leg.given.carried();
        }
        moved.target.forwards =
            forwards_of(&moved.legs, self.target.forwards.spot(), self.is_cross);
        moved
    }

    /// Every asset and, last, the target.
    pub fn underlyings(&self) -> Vec<&Asset> {
        self.legs.iter().map(|leg| &leg.asset).chain([&self.target]).collect()
    }

    /// Whether the correlation is fitted to the target, and not constant.
    pub fn is_fitted(&self) -> bool {
        !matches!(self.family, Family::Constant)
    }

    /// Whether Dupire's volatility would miss this asset's smile, so that particles must correct it.
    pub fn needs_leverage(&self, leg: &Leg) -> bool {
        leg.variance.is_some() || self.has_random_carry(leg)
    }

    pub fn has_leverage(&self) -> bool {
        self.legs.iter().any(|leg| self.needs_leverage(leg))
    }

    pub fn has_random_carry(&self, leg: &Leg) -> bool {
        leg.yield_noise.is_some() || self.rate_noise.is_some()
    }

    /// Known yields that differ make an index's yield random. A cross does not feel the rate.
    pub fn target_has_random_carry(&self) -> bool {
        let own = self.target.forwards.dividend_yield();
        let differs = |leg: &Leg| leg.asset.forwards.dividend_yield() != own;
        self.legs.iter().any(|leg| leg.yield_noise.is_some())
            || (!self.is_cross && (self.rate_noise.is_some() || self.legs.iter().any(differs)))
    }

    /// The target's performance, from the assets'.
    pub fn level(&self, performances: &[Block]) -> Block {
        if let (true, [first, second]) = (self.is_cross, performances) {
            return lanes!(|first, second| first / second);
        }
        let total = &mut { ZEROS };
        for (&Leg { share, .. }, x) in zip(&self.legs, performances) {
            update!(total, |x| total + share * x);
        }
        *total
    }

    /// The same assets at one correlation between every pair, if the rate's correlations allow it.
    pub fn at_constant(&self, rho: f64) -> Option<Self> {
        let line = self.line.evenly([rho; 2]).narrowed()?;
        Some(Self { line, family: Family::Constant, ..self.clone() })
    }
}
