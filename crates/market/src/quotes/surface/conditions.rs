//! What a surface must meet to be free of arbitrage, at one log strike of one slice.

use super::slice::Slice;
use crate::quotes::smile::{Jet, density_factor};

/// The least density, as a share of Black's, that a fit aims for.
const DENSITY_MARGIN: f64 = 0.01;

/// The least forward variance that a fit aims for, as a share of the mean variance rate at the money.
const CALENDAR_MARGIN: f64 = 0.008;

/// The least variance that a fit aims for, as a share of the slice's least quoted variance. Half of this is accepted.
const FLOOR: f64 = 0.25;

/// The slope of a wing is held to half of Lee's (2004) limit, which leaves the price some moments. Up
/// to 1.5 times this passes.
const STEEPEST: f64 = 1.0;

/// Variance must rise with time out to this log strike: 20,000 times the forward, or as far below.
const FARTHEST_IN_TIME: f64 = 10.0;

/// The smiles whose density is tried: a slice, those on the way to it, and those after the last. Each
/// is the slice's share in a blend with the earlier one, and the multiple of its variance that is added.
const BLENDS: [[f64; 2]; 5] = [[1.0, 0.0], [0.1, 0.0], [0.3, 0.0], [0.55, 0.0], [0.8, 0.0]];
const LATER: [[f64; 2]; 4] = [[1.0, 0.3], [1.0, 1.0], [1.0, 3.0], [1.0, 1e6]];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Density,
    Calendar,
    /// A floor under the variance, or a limit on the slope of a wing.
    Shape,
}

/// A quantity that must not be negative, and its derivatives with respect to w, w' and w''.
pub struct Condition {
    pub kind: Kind,
    pub value: f64,
    /// The fit aims for this much, so that the value stays positive between probes.
    pub margin: f64,
    pub by_own: [f64; 3],
    pub by_earlier: [f64; 3],
}

impl Condition {
    /// A condition that is linear in the derivative of this order, with a factor for each of the two slices.
    fn linear(value: f64, margin: f64, order: usize, factors: [f64; 2]) -> Self {
        let kind = if factors[1] == 0.0 { Kind::Shape } else { Kind::Calendar };
        let [mut by_own, mut by_earlier] = [[0.0; 3]; 2];
        [by_own[order], by_earlier[order]] = factors;
        Self { kind, value, margin, by_own, by_earlier }
    }

    /// The density condition of a blend with `share` of this slice and the rest of the earlier one. A variance below
    /// `lowest`, which another condition forbids, is replaced by `lowest`.
    #[inline]
    fn density(k: f64, [variance, slope, curvature]: [f64; 3], lowest: f64, share: f64) -> Self {
        let w = variance.max(lowest);
        // The factor holds the square of this, which is positive without arbitrage (Fukasawa 2012).
        // Keeping its sign leaves a descent no false minimum where it is negative.
        let lean = 1.0 - 0.5 * k * slope / w;
        let value = density_factor(k, [w, slope, curvature, 0.0]) - 2.0 * lean.min(0.0).powi(2);
        let by_variance = (lean.abs() * k + 0.25 * slope) * slope / (w * w);
        let by_slope = -(lean.abs() * k + 0.5 * slope) / w - 0.125 * slope;
        let by = |share: f64| {
            [
                if variance < lowest { 0.0 } else { share * by_variance },
                share * by_slope,
                share * 0.5,
            ]
        };
        let (by_own, by_earlier) = (by(share), by(1.0 - share));
        Self { kind: Kind::Density, value, margin: DENSITY_MARGIN, by_own, by_earlier }
    }
}

/// Gives each condition at a probe whose value is under `reach` times its margin. `own` and `earlier` are the
/// total variances there.
pub fn tight(
    slices: &[Slice],
    index: usize,
    k: f64,
    (own, earlier): (Jet, Option<Jet>),
    reach: f64,
    mut report: impl FnMut(Condition),
) {
    let slice = &slices[index];
    let deviation = slice.level.sqrt();
    let floor = FLOOR * slice.least;
    // Far out, variance is measured against its straight wing, so that no probe there dominates.
    let unit = slice.level + deviation * k.abs() * 0.1;
    let mut linear = |value: f64, margin: f64, order: usize, factors: [f64; 2]| {
        if value < reach * margin {
            report(Condition::linear(value, margin, order, factors));
        }
    };
    linear((own[0] - 0.5 * floor) / unit, 0.5 * floor / unit, 0, [1.0 / unit, 0.0]);
    if !(slice.shoulders[0]..=slice.shoulders[1]).contains(&k) {
        let outward = k.signum() / deviation;
        // A wing may sag by rounding, since a flat one must pass.
        linear(outward * own[1] + 1e-3, 1e-3, 1, [outward, 0.0]);
        linear(1.5 * STEEPEST - k.signum() * own[1], 0.5 * STEEPEST, 1, [-k.signum(), 0.0]);
    }
    if let Some(earlier) = earlier.filter(|_| k.abs() <= FARTHEST_IN_TIME.max(10.0 * deviation)) {
        let margin =
            CALENDAR_MARGIN * slice.level * (1.0 - slices[index - 1].expiry / slice.expiry);
        linear((own[0] - earlier[0]) / unit, margin / unit, 0, [1.0 / unit, -1.0 / unit]);
    }

    let between = &BLENDS[..if earlier.is_some() { BLENDS.len() } else { 1 }];
    let after = &LATER[..if index + 1 == slices.len() { LATER.len() } else { 0 }];
    let before = earlier.unwrap_or_default();
    let lowest = 0.5 * floor.min(FLOOR * slices[index.saturating_sub(1)].least);
    for smiles in [between, after] {
        for &[share, later] in smiles {
            let blend = |order: usize| share * own[order] + (1.0 - share) * before[order];
            let w = blend(0) + later * own[0].max(slice.level);
            let density = Condition::density(k, [w, blend(1), blend(2)], lowest, share);
            if density.value < reach * DENSITY_MARGIN {
                report(density);
            }
        }
    }
}
