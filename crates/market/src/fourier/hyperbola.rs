//! Bent contours, for transforms that fall slowly along a line (Boyarchenko and Levendorskiĭ 2019).
//!
//! Along a hyperbola that leans the right way, exp(z (pivot - k)) falls doubly exponentially in y.
//! The strip around the real y axis maps to the hyperbolas at nearby angles, so the error of the
//! step follows from the integrals along the outermost two (Crocce et al., theorem 3.1).

use std::convert::Infallible;
use std::f64::consts::{PI, TAU};

use super::Payout;
use super::contour::{Bend, Contour, Path, Term, short};
use super::group::{Group, Profile};
use super::line::LN_SHARES;
use super::moments::{ENDLESS, RUNGS};
use crate::math::complex::Complex;
use crate::math::elementary::ln;
use crate::math::minimize::minimize;
use crate::math::roots::invert;
use crate::math::simd::{Block, WIDTH, lanes};

/// No contour goes further in y, which is the logarithm of the distance.
const LONGEST: f64 = 60.0;

/// The inner edge of the strip leans by this share of the outer one, so that it too is damped.
const INNER_LEAN: f64 = 0.05;

/// The edges cross the real axis where the integrand is within a factor exp(`WINDOW`) of its minimum.
const WINDOW: f64 = 2.0;

pub struct Hyperbola<'a> {
    group: &'a Group<'a>,
    profile: &'a Profile<'a>,
    path: Path,
    bend: Bend,
    /// Half the width of the strip, in y.
    half_width: f64,
    /// The log strike nearest the pivot. The integrand of any other falls faster.
    nearest: f64,
    /// The distance of `nearest` from the pivot, less rounding.
    gap: f64,
    /// Whether the transform has ceilings that bound the integrand.
    proved: bool,
    /// The integrals of the integrand's modulus along the edges.
    norms: [Term; 2],
}

impl<'a> Hyperbola<'a> {
    /// `group`'s strikes must lie on one side of the pivot. `lean` is the share of the widest angle to use.
    pub fn new(group: &'a Group<'a>, profile: &'a Profile<'a>, lean: f64) -> Option<Self> {
        let transform = &group.inversion.transform;
        let pivot = transform.pivot();
        let first = group.goals[0].k;
        let (side, nearest) =
            if first >= pivot { (1.0, first) } else { (-1.0, group.goals.last()?.k) };
        let outer = side * lean * transform.widest_angle();
        let inner = INNER_LEAN * outer;

        let [low, high] = profile.rungs_under(profile.lowest() + WINDOW)?;
        let rungs =
            if low < high { [low, high] } else { [(low - 1).max(1), (high + 1).min(RUNGS - 2)] };
        let [low, high] = rungs.map(|rung| profile.order(rung));
        let radius = (high - low) / (outer.sin() - inner.sin()).abs();
        let centre = if side > 0.0 { low } else { high } - radius * inner.sin();
        let leaning = |angle: f64| Path {
            vertex: centre + radius * angle.sin(),
            bend: Some(Bend { radius, angle }),
        };

        let gap = (nearest - pivot).abs() - group.inversion.slack;
        let path = leaning(0.5 * (inner + outer));
        let mut hyperbola = Self {
            group,
            profile,
            path,
            bend: path.bend?,
            half_width: 0.5 * (outer - inner).abs(),
            nearest,
            gap: gap.max(0.0),
            proved: transform.ceiling(path.vertex, outer).is_some()
                && (gap > 0.0 || group.payout == Payout::European),
            norms: [Term { order: 0.0, level: ENDLESS }; 2],
        };
        hyperbola.norms = [inner, outer].map(|angle| {
            let edge = leaning(angle);
            let level = if hyperbola.proved {
                hyperbola.ln_norm(edge.vertex, angle)
            } else {
                hyperbola.sampled_tails(&edge)[0]
            };
            Term { order: edge.vertex, level }
        });
        (outer.abs() > 0.01 && hyperbola.norms.iter().all(|norm| norm.level.is_finite()))
            .then_some(hyperbola)
    }

    /// The contour that meets the tolerances with a factor exp(`ln_margin`) to spare.
    pub fn for_tolerance(&self, ln_margin: f64) -> Contour {
        let spare = LN_SHARES + ln_margin;
        let heights = self.norms.map(|norm| norm.level + self.group.demand(norm.order) + spare);
        let step = short(TAU * self.half_width / (heights[0].max(heights[1]).max(3.0) + 0.1));
        let wanted = -self.group.demand(self.path.vertex) - spare;
        let (length, sampled) = if self.proved {
            (
                invert([0.5, LONGEST], -wanted, 0.01, |y| -self.ln_tail(y)).unwrap_or(LONGEST)
                    + 0.01,
                None,
            )
        } else {
            let tails = self.sampled_tails(&self.path);
            let enough = tails.iter().position(|&tail| tail <= wanted).unwrap_or(WIDTH - 1);
            (sample_points()[enough], Some(tails[enough]))
        };
        let points = ((length / step + 1.5).min(1e9) as usize).next_multiple_of(4);
        self.contour(step, points, sampled)
    }

    /// The contour with this many points that has the smallest bound, or `None` if no bound is proved.
    pub fn for_budget(&self, points: usize) -> Option<Contour> {
        let contour = |ln_step: f64| self.contour(short(ln_step.exp()), points, None);
        let longest = (LONGEST / points as f64).ln();
        let rate = |ln_step| Ok(self.group.excess(&contour(ln_step)).max(1e-300).ln());
        let Ok(best) = minimize::<Infallible>([longest - 5.0, longest], longest - 2.0, 0.005, rate);
        self.proved.then(|| contour(best.point.x))
    }

    fn contour(&self, step: f64, points: usize, sampled_tail: Option<f64>) -> Contour {
        let damping = TAU * self.half_width / step;
        let ln_damping = damping + (-(-damping).exp_m1()).ln();
        let level =
            sampled_tail.unwrap_or_else(|| self.ln_tail((points as f64 - 1.0) * step) + step);
        Contour {
            region: self.profile.ladder.region,
            path: self.path,
            step,
            points,
            aliasing: self.norms.map(|norm| Term { level: norm.level - ln_damping, ..norm }),
            truncation: Term { order: self.path.vertex, level },
            proved: self.proved,
        }
    }

    /// The logarithm of a bound on |M(z) exp(-zk) dz/du| / π in a wedge, before the factor
    /// exp(-vertex × k) and the damping, with u = Im z.
    fn ln_ceiling(&self, vertex: f64, angle: f64) -> f64 {
        let inversion = self.group.inversion;
        let ceiling = inversion.transform.ceiling(vertex, angle).unwrap_or(ENDLESS);
        let drifted = vertex * inversion.transform.drift + vertex.abs() * inversion.slack;
        ceiling + 1e-6 * (1.0 + ceiling.abs()) + drifted - (PI * angle.cos()).ln()
    }

    /// In a wedge, the distance to a pole is at least u, and at least cos(angle) times the vertex's.
    fn ln_norm(&self, vertex: f64, angle: f64) -> f64 {
        let [to_zero, to_one] = [0.0, 1.0].map(|pole| angle.cos() * (vertex - pole).abs());
        let integral = match self.group.payout {
            Payout::European => (2.0 + (to_zero / to_one).ln().abs()) / to_zero.max(to_one),
            Payout::Digital => {
                let undamped = self.bend.radius + 1.0 / (self.gap * angle.tan().abs());
                2.0 + (undamped / to_zero).ln().max(0.0)
            }
        };
        self.ln_ceiling(vertex, angle) + integral.ln()
    }

    /// The logarithm of a bound on the integral from `y` on. Over one step, cosh y grows by at most
    /// exp(step), so that factor turns it into a bound on the sum.
    fn ln_tail(&self, y: f64) -> f64 {
        let Bend { radius, angle } = self.bend;
        let u = radius * angle.cos() * y.sinh();
        let rate = self.gap * angle.tan().abs();
        let damping = rate * (u - radius * angle.cos());
        let integral = match self.group.payout {
            Payout::European => -damping.max(0.0) - u.ln(),
            Payout::Digital => -damping - (u * rate).ln(),
        };
        self.ln_ceiling(self.path.vertex, angle) + integral
    }

    /// For a transform with no ceiling: estimates the log of the integral beyond each of the [`sample_points`].
    fn sampled_tails(&self, path: &Path) -> Block {
        let transform = &self.group.inversion.transform;
        let [[x, u], [along, turned]] = path.at(&sample_points());
        let vertex = path.vertex;
        let payout = self.group.payout;
        let lead = transform.drift - self.nearest;
        let [re, ..] = transform.driftless(&[x.map(|x| vertex + x), u]);
        let offset = vertex * transform.drift + 1.0;
        let mut tails = lanes!(|re, x, u, along, turned| {
            let weight = payout.kernel(Complex::new(vertex + x, u)) * Complex::new(along, turned);
            offset + re + lead * x + 0.5 * ln(weight.norm_sqr())
        });
        // Once the integrand has vanished, later values are rounding noise and are ignored.
        let vanished = tails.iter().position(|&tail| tail < tails[0] - 200.0).unwrap_or(WIDTH - 1);
        let least = tails[vanished];
        tails[vanished..].fill(least);
        (0..vanished).rev().for_each(|i| tails[i] = tails[i].max(tails[i + 1]));
        tails
    }
}

fn sample_points() -> Block {
    std::array::from_fn(|i| i as f64 * (0.3 + 1e-3 * (i * i) as f64))
}
