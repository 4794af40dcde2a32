//! From strikes and tolerances to prices and errors, at one expiry.

use super::moments::{ENDLESS, MomentGrid, Region};
use super::transform::ROUNDING;
use super::{Payout, Transform};
use crate::math::simd::WIDTH;
use crate::quotes::{ExpiryData, OptionType};

/// A law with less variance than this is narrower than the rounding of its forward.
const LEAST_VARIANCE: f64 = 1e-32;

/// The logarithm of a price that is small enough to treat as zero.
pub const LN_NEGLIGIBLE: f64 = -660.0;

#[derive(Clone, Copy, Debug)]
pub struct Target {
    /// ln(strike / forward).
    pub k: f64,
    pub option: OptionType,
    /// The absolute tolerance, which may be infinite.
    pub tolerance: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// A relative tolerance, which applies where it is tighter than the absolute one. It may be infinite.
    pub relative: f64,
    /// The most points for one contour.
    pub points: usize,
    /// Whether to use all the points even if fewer would meet the tolerance.
    pub spend_all: bool,
    /// Whether a proved bound is worth more points than an estimate would take.
    pub prefer_proof: bool,
}

impl Effort {
    /// Settings for prices whose error is not reported as a bound.
    pub fn quick(relative: f64) -> Self {
        Self { relative, points: 1 << 14, spend_all: false, prefer_proof: false }
    }

    pub(super) fn tolerance(&self, target: &Target, price: f64) -> f64 {
        target.tolerance.min(self.relative * price).max(8.0 * LN_NEGLIGIBLE.exp())
    }
}

/// A transform, ready to price any strike.
pub struct Inversion {
    pub transform: Transform,
    /// The standard deviation of X, if it were normal.
    pub deviation: f64,
    /// A bound on the rounding of the drift less a log strike near the money.
    pub(super) slack: f64,
    pub(super) ladders: Vec<MomentGrid>,
}

impl Inversion {
    /// Gives `None` if the price is certain.
    pub fn new(transform: Transform, at_expiry: &ExpiryData) -> Option<Self> {
        let [re, _, size] = transform.driftless(&[[0.5; WIDTH], [0.0; WIDTH]]);
        let variance = (-8.0 * (re[0] + 0.5 * transform.drift)).max(ROUNDING * size[0]);
        if at_expiry.expiry == 0.0 || variance < LEAST_VARIANCE {
            return None;
        }
        let slack = at_expiry.rounding() + ROUNDING * transform.drift_size;
        let ladders = MomentGrid::all(&transform, slack);
        Some(Self { transform, deviation: variance.sqrt(), slack, ladders })
    }

    /// The logarithm of a bound on a price, by Markov's inequality.
    pub fn ln_ceiling(&self, payout: Payout, option: OptionType, k: f64) -> f64 {
        let direct = |ladder: &&MomentGrid| ladder.region.parity(payout, option)[1..] == [0.0, 0.0];
        let most = if (payout, option) == (Payout::European, OptionType::Call) { -k } else { 0.0 };
        let bounds = self.ladders.iter().filter(direct).map(|ladder| ladder.ln_bound(payout, k));
        bounds.fold(most + self.slack * (1.0 + k.abs()), f64::min)
    }

    /// The logarithm of a bound on the part of a price that parity does not give.
    pub fn ln_least(&self, payout: Payout, k: f64) -> f64 {
        self.least(payout, k).0.max(LN_NEGLIGIBLE)
    }

    pub(super) fn least(&self, payout: Payout, k: f64) -> (f64, Region) {
        let bounds = self.ladders.iter().map(|ladder| (ladder.ln_bound(payout, k), ladder.region));
        bounds.fold((ENDLESS, Region::Between), |a, b| if b.0 < a.0 { b } else { a })
    }

    /// The range of X outside which both the mass and the mean have a share below exp(`ln_share`).
    pub fn range(&self, ln_share: f64) -> [f64; 2] {
        let rungs = || self.ladders.iter().flat_map(|ladder| ladder.rungs(Payout::Digital));
        let beyond = |order: f64, level: f64| (level - ln_share) / order;
        let low = rungs().filter(|&(p, _)| p < 0.0).map(|(p, level)| beyond(p, level));
        let high = rungs().filter(|&(p, _)| p > 1.0).map(|(p, level)| beyond(p - 1.0, level));
        [low.fold(-ENDLESS, f64::max), high.fold(ENDLESS, f64::min)]
    }
}
