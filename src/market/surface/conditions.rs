//! What a surface must meet to be free of arbitrage, at one log strike of one slice.

use super::slice::Slice;
use crate::market::smile::{Jet, density_factor};
use crate::math::sorted_distinct;
use crate::math::spline::Basis;

/// The least density, as a share of Black's, that a fit aims for.
const DENSITY_MARGIN: f64 = 0.01;

/// The least forward variance that it aims for, as a share of the mean rate at the money.
const CALENDAR_MARGIN: f64 = 0.008;

/// The slope of a wing is held to half of Lee's (2004) limit, which leaves the price some moments. Up
/// to 1.5 times this passes.
const STEEPEST: f64 = 1.0;

/// The density is tried out to this log strike, which no marginal passes.
const FARTHEST: f64 = 300.0;

/// Variance must rise with time out to this one: a strike 20,000 times the forward, or as far below.
const FARTHEST_IN_TIME: f64 = 10.0;

/// A surface between two slices is tried at these shares of the way.
const BLENDS: [f64; 4] = [0.1, 0.3, 0.55, 0.8];

/// A log strike at which a slice is tried, by itself and against the slice before.
pub struct Probe {
    pub k: f64,
    pub own: Basis,
    pub earlier: Option<Basis>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Density,
    Calendar,
    /// A floor under the variance, or a limit on the slope of a wing.
    Shape,
}

impl Probe {
    pub fn new(slices: &[Slice], index: usize, k: f64) -> Self {
        Self {
            k,
            own: slices[index].knots.basis(k),
            earlier: index.checked_sub(1).map(|before| slices[before].knots.basis(k)),
        }
    }
}

/// A quantity that must not be negative, and its derivatives by w, w' and w''.
pub struct Condition {
    pub kind: Kind,
    pub value: f64,
    /// The fit aims for this much, so that the value stays positive between probes.
    pub margin: f64,
    pub by_own: [f64; 3],
    pub by_earlier: [f64; 3],
}

/// Log strikes across two slices, `parts` to each gap between knots, and far out into the wings.
pub fn probes(slices: &[Slice], index: usize, parts: usize) -> Vec<Probe> {
    let (own, earlier) = (&slices[index], index.checked_sub(1).map(|before| &slices[before]));
    let knots = sorted_distinct(
        earlier.into_iter().chain([own]).flat_map(|slice| slice.knots.distinct()).copied(),
    );
    let [first, last] = [knots[0], knots[knots.len() - 1]];
    let far = |end: f64| {
        std::iter::successors(Some(0.1 * (last - first)), |far| Some(2.5 * far))
            .take_while(move |far| 0.4 * far + end < FARTHEST)
    };
    let mut edges: Vec<f64> = far(-first)
        .map(|far| first - far)
        .chain(knots)
        .chain(far(last).map(|far| last + far))
        .collect();
    edges.sort_by(f64::total_cmp);
    let between = |&[from, to]: &[f64; 2]| {
        (0..=parts).map(move |part| {
            from + (to - from) * (part as f64 / parts as f64).clamp(1e-9, 1.0 - 1e-9)
        })
    };
    let mut ks: Vec<f64> = edges.array_windows().flat_map(between).collect();
    // The curvature steps only at the ends of a spline; elsewhere one side of a knot will do.
    let ends = |slice: &Slice| {
        [0, slice.knots.distinct().len() - 1].map(|end| slice.knots.distinct()[end])
    };
    let ends: Vec<f64> = earlier.into_iter().chain([own]).flat_map(ends).collect();
    let near = |a: f64, b: f64| (a - b).abs() < 1e-7 * (last - first);
    ks.dedup_by(|a, b| near(*a, *b) && !ends.iter().any(|&end| near(*a, end)));
    ks.into_iter().map(|k| Probe::new(slices, index, k)).collect()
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
    let (deviation, floor) = (slice.level.sqrt(), 0.25 * slice.least);
    // Far out, variance is measured against its straight wing, so that no probe there dominates.
    let unit = slice.level + deviation * k.abs() * 0.1;
    let mut linear = |value: f64, margin: f64, order: usize, [by_own, by_earlier]: [f64; 2]| {
        if value < reach * margin {
            let only = |factor: f64| std::array::from_fn(|i| if i == order { factor } else { 0.0 });
            let kind = if by_earlier == 0.0 { Kind::Shape } else { Kind::Calendar };
            report(Condition {
                kind,
                value,
                margin,
                by_own: only(by_own),
                by_earlier: only(by_earlier),
            });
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

    let mut density = |share: f64, added: f64| {
        let before = earlier.unwrap_or_default();
        let [w, slope, curvature, _] =
            std::array::from_fn(|order| share * own[order] + (1.0 - share) * before[order]);
        let w = w.max(1e-3 * floor) + added;
        let value = density_factor(k, [w, slope, curvature, 0.0]);
        if value < reach * DENSITY_MARGIN {
            let lean = 1.0 - 0.5 * k * slope / w;
            let by = [
                (lean * k + 0.25 * slope) * slope / (w * w),
                -(lean * k + 0.5 * slope) / w - 0.125 * slope,
                0.5,
            ];
            let [by_own, by_earlier] = [share, 1.0 - share].map(|share| by.map(|by| share * by));
            report(Condition {
                kind: Kind::Density,
                value,
                margin: DENSITY_MARGIN,
                by_own,
                by_earlier,
            });
        }
    };
    density(1.0, 0.0);
    if earlier.is_some() {
        BLENDS.into_iter().for_each(|share| density(share, 0.0));
    }
    if index + 1 == slices.len() {
        [0.3, 1.0, 3.0, 1e6]
            .into_iter()
            .for_each(|later| density(1.0, later * own[0].max(slice.level)));
    }
}
