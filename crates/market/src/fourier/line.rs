//! Straight contours.
//!
//! By Poisson summation, the midpoint rule with step h returns the price plus damped prices at log
//! strikes a period 2π/h apart. A moment on each side of the line bounds those.

use std::convert::Infallible;
use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use super::Payout;
use super::contour::{Contour, Path, Term, short};
use super::group::{Group, Profile};
use super::moments::{ENDLESS, RUNGS};
use crate::math::complex::Complex;
use crate::math::elementary::{exp, geometric, ln, softplus};
use crate::math::minimize::minimize;
use crate::math::simd::{Block, INDICES, WIDTH, lanes, sum};

/// Each of the three terms of a bound, and rounding, may take a quarter of the tolerance.
pub const LN_SHARES: f64 = 2.0 * std::f64::consts::LN_2;

/// The logarithm of a typical ratio of rounding to the integrand.
const LN_ROUNDING: f64 = -32.0;

/// Ends of panels beyond the cut-off, as multiples of it: close at first, then far apart.
static PANELS: LazyLock<Block> =
    LazyLock::new(|| std::array::from_fn(|i| (0.1 * (0.17 * i as f64).exp_m1()).exp()));

/// The region and line with the longest step that meets the tolerances, at a height of at most
/// `allowed`. There is no line if the envelope falls too slowly.
pub fn for_tolerance<'a>(
    group: &Group,
    profiles: &'a [Profile<'a>],
    allowed: f64,
) -> Option<(&'a Profile<'a>, Option<Contour>)> {
    let resolved =
        profiles.iter().filter_map(|profile| Some((profile, placement(profile, allowed)?)));
    let (profile, (alpha, period)) = resolved.min_by(|(_, a), (_, b)| a.1.total_cmp(&b.1))?;
    let step = short(TAU / period);

    let cutoffs = geometric(step * (WIDTH as f64 - 0.5), 0.3);
    let ln_tails = ln_tails(group, alpha, &cutoffs);
    let wanted = -group.demand(alpha) - LN_SHARES;
    let line = ln_tails.iter().position(|&ln_tail| ln_tail <= wanted).map(|enough| {
        let short_of = enough.saturating_sub(1);
        let share = (ln_tails[short_of] - wanted) / (ln_tails[short_of] - ln_tails[enough]);
        let cutoff =
            cutoffs[short_of] + (cutoffs[enough] - cutoffs[short_of]) * share.abs().min(1.0);
        contour(group, profile, alpha, step, ((cutoff / step) as usize + 1).next_multiple_of(WIDTH))
    });
    Some((profile, line))
}

/// The line with this many points that has the smallest bound.
pub fn for_budget(group: &Group, profile: &Profile, points: usize) -> Option<Contour> {
    let range @ [low, high] = profile.rungs_under(profile.lowest() + 30.0)?.map(|rung| rung as f64);
    let ln_widest = (TAU * (profile.order(RUNGS - 1) - profile.order(0))).ln();
    let best_at = |position: f64| {
        let rung = position as usize;
        let share = position.fract();
        let between = |low: f64, high: f64| low + share * (high - low);
        let alpha = between(profile.order(rung), profile.order(rung + 1));
        let rounding =
            (between(profile.heights[rung], profile.heights[rung + 1]) + LN_ROUNDING).exp();
        let line = |ln_step: f64| contour(group, profile, alpha, short(ln_step.exp()), points);
        let rate = |ln_step| Ok((group.excess(&line(ln_step)) + rounding).ln());
        let Ok(best) =
            minimize::<Infallible>([ln_widest - 25.0, ln_widest], ln_widest - 4.0, 0.005, rate);
        (best.point.y, line(best.point.x))
    };
    let Ok(best) =
        minimize::<Infallible>(range, 0.5 * (low + high), 0.03, |position| Ok(best_at(position).0));
    Some(best_at(best.point.x).1)
}

/// The line at which both sides need the same period, if rounding allows it, and that period.
fn placement(profile: &Profile, allowed: f64) -> Option<(f64, f64)> {
    let [first, last] = profile.rungs_under(allowed)?;
    let damping = profile.heights.map(|height| (height + LN_SHARES).max(0.0) + 0.7);
    // On each side, the rung that asks for the shortest period, and the reciprocal of that period.
    let needs = |alpha: f64| {
        let mut best = [(0, 0.0), (RUNGS - 1, 0.0)];
        for (rung, damping) in damping.iter().enumerate() {
            let distance = profile.order(rung) - alpha;
            let side = &mut best[usize::from(distance > 0.0)];
            if distance.abs() > side.1 * damping {
                *side = (rung, distance.abs() / damping);
            }
        }
        best
    };
    let orders = &profile.ladder.orders.as_flattened()[first..=last];
    let balanced =
        orders.partition_point(|&alpha| matches!(needs(alpha), [left, right] if left.1 < right.1));
    let [(left, _), (right, _)] = needs(orders[balanced.min(orders.len() - 1)]);
    let share = damping[left] / (damping[left] + damping[right]);
    let alpha = profile.order(left) + share * (profile.order(right) - profile.order(left));
    let alpha = alpha.max(orders[0]).min(orders[orders.len() - 1]);
    let [left, right] = needs(alpha);
    Some((alpha, 1.0 / left.1.min(right.1))).filter(|(_, period)| *period < 1e30)
}

fn contour(group: &Group, profile: &Profile, alpha: f64, step: f64, points: usize) -> Contour {
    let period = TAU / step;
    let mut best = [(2.0 * ENDLESS, Term { order: alpha, level: ENDLESS }); 2];
    for ((order, level), height) in profile.ladder.rungs(group.payout).zip(profile.heights) {
        let damping = period * (order - alpha).abs();
        let side = &mut best[usize::from(order > alpha)];
        let rating = height - damping + 0.1 / damping;
        if rating < side.0 {
            *side = (rating, Term { order, level });
        }
    }
    let aliasing = best.map(|(_, Term { order, level })| {
        let damping = period * (order - alpha).abs();
        Term { order, level: level - damping - (-(-damping).exp_m1()).ln() }
    });
    Contour {
        region: profile.ladder.region,
        path: Path { vertex: alpha, bend: None },
        step,
        points,
        aliasing,
        truncation: Term { order: alpha, level: ln_left_out(group, alpha, step, points) },
        proved: true,
    }
}

/// The logarithm of a bound on the terms after the last point. They fall, so an integral from that
/// point on bounds them; with few points that is loose, and the next terms are bounded one by one.
fn ln_left_out(group: &Group, alpha: f64, step: f64, points: usize) -> f64 {
    let beyond = |points: usize| {
        let cutoff = (points as f64 - 0.5) * step;
        ln_tails(group, alpha, &PANELS.map(|multiple| cutoff * multiple))[0]
    };
    if points >= 2 * WIDTH {
        return beyond(points);
    }
    let u = INDICES.map(|i| (points as f64 + i + 0.5) * step);
    let (envelope, _) = group.inversion.transform.envelope(alpha, &u);
    let payout = group.payout;
    let top = envelope[0];
    let terms =
        lanes!(|u, envelope| exp(envelope - top)
            * payout.kernel(Complex::new(alpha, u)).norm_sqr().sqrt());
    let next = top + group.inversion.slack * alpha.abs() + 1e-9 + (sum(&terms) * step / PI).ln();
    next + softplus(beyond(points + WIDTH) - next)
}

/// The logarithm of a bound on the integral of |M × kernel| / π from each of the rising `u` on: an
/// upper sum, closed by the envelope's rate of decay.
fn ln_tails(group: &Group, alpha: f64, u: &Block) -> Block {
    let (envelope, decay) = group.inversion.transform.envelope(alpha, u);
    let european = group.payout == Payout::European;
    let ends: Block = std::array::from_fn(|i| u[(i + 1).min(WIDTH - 1)]);
    // The kernel is 1/u² or 1/u times a factor that rises towards 1.
    let top = envelope[0];
    let mut panels = lanes!(|u, ends, envelope| {
        let rising = |pole: f64| ends / (ends * ends + (alpha - pole) * (alpha - pole)).sqrt();
        let integral = if european { rising(1.0) * (1.0 / u - 1.0 / ends) } else { ln(ends / u) };
        exp((envelope - top).max(-690.0)) * rising(0.0) * integral
    });
    let last = (envelope[WIDTH - 1] - top).max(-600.0).exp();
    panels[WIDTH - 1] = if european { last / (u[WIDTH - 1] * (1.0 + decay)) } else { last / decay };
    for i in (0..WIDTH - 1).rev() {
        panels[i] += panels[i + 1];
    }
    let offset = top + group.inversion.slack * alpha.abs() + 1e-9;
    let sound = envelope.iter().all(|level| !level.is_nan());
    lanes!(|panels| if sound { offset + ln(panels / PI) } else { ENDLESS })
}
