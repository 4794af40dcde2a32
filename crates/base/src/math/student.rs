//! Student's t law, as a pair of maps between its values and normal scores.
//!
//! A value t is held as the angle w with t = √ν sinh w. The density of w is proportional to
//! cosh^-ν w, which is smooth and cannot overflow at any ν. Its tail is integrated directly and
//! each map is one Chebyshev series, good to about 1e-14 from ν = 0.1 up to the normal limit.

use super::chebyshev::Chebyshev;
use super::elementary::{exp, ln_1p, ln_cosh};
use super::normal::{self, SCORE_LIMIT};
use super::quadrature::integrate_smooth;
use super::simd::{Block, Column, lanes};

pub const MIN_DOF: f64 = 0.1;

/// The error of a score z through either map is below this times 1 + z².
pub const ACCURACY: f64 = 2e-14;

/// From this many degrees of freedom on, the law is normal to the last digit.
const NORMAL_DOF: f64 = 1e22;

/// The table ends where the log density has fallen by this much, just beyond the score limit.
const LAST_DECAY: f64 = 625.0;

/// An odd function that grows like a power. It is tabulated in r = ln(1 + x / `scale`), with that
/// growth divided out so that its small values keep their digits.
struct OddMap {
    series: Chebyshev,
    scale: f64,
    end: f64,
    power: f64,
}

impl OddMap {
    fn stretched_points(scale: f64, end: f64, count: usize) -> Vec<f64> {
        Chebyshev::points(0.0, (end / scale).ln_1p(), count)
    }

    fn points(scale: f64, end: f64, count: usize) -> Vec<f64> {
        Self::stretched_points(scale, end, count).iter().map(|r| scale * r.exp_m1()).collect()
    }

    fn through(scale: f64, end: f64, values: &[f64]) -> Self {
        let r = Self::stretched_points(scale, end, values.len());
        let (middle, last) = (r.len() / 2, r.len() - 1);
        let power = (values[last] / values[middle]).ln() / (r[last] - r[middle]);
        let level: Vec<f64> = values.iter().zip(&r).map(|(y, r)| y * (-power * r).exp()).collect();
        Self { series: Chebyshev::through(0.0, r[last], &level), scale, end, power }
    }

    fn at(&self, x: &Block) -> Block {
        let Self { scale, end, power, .. } = *self;
        let r = lanes!(|x| ln_1p(x.abs().clamp(0.0, end) / scale));
        let level = self.series.at(&r);
        lanes!(|level, r, x| (level * exp(power * r)).copysign(x))
    }
}

pub struct Student {
    dof: f64,
    /// The integral of cosh^-ν over the line.
    mass: f64,
    scores: OddMap,
    angles: OddMap,
}

impl Student {
    pub fn new(dof: f64) -> Self {
        let dof = dof.min(NORMAL_DOF);
        let count = if dof < 1.0 { 96 } else { 64 };
        let height = |w: &Block| lanes!(|w| exp(-dof * ln_cosh(w)));

        let decay = LAST_DECAY / dof;
        let last_angle = decay + (-(-2.0 * decay).exp_m1()).sqrt().ln_1p();
        let angle_scale = 2.0 / (1.0 + dof).sqrt();
        let angles = OddMap::points(angle_scale, last_angle, count);
        let remainder = 40.0 / (dof * last_angle.tanh());
        let mut tails = vec![integrate_smooth(last_angle, last_angle + remainder, height); count];
        for i in (1..count).rev() {
            tails[i - 1] = tails[i] + integrate_smooth(angles[i - 1], angles[i], height);
        }
        let mass = 2.0 * tails[0];
        let node_scores: Vec<f64> =
            tails.iter().map(|tail| normal::inverse_tail((tails[0] / tail).ln())).collect();
        let scores = OddMap::through(angle_scale, last_angle, &node_scores);

        let score_scale = (2.0 * dof).min(2.0);
        let targets = Column::new(&OddMap::points(score_scale, SCORE_LIMIT, count));
        let inverted = targets.map(|target| {
            let start = target.map(|z| interpolate(&node_scores, &angles, z));
            (0..4).fold(start, |angle, _| {
                let (score, height) = (scores.at(&angle), height(&angle));
                lanes!(|angle, score, height, target| {
                    angle - (score - target) * normal::density(score) * mass / height
                })
            })
        });
        let angles = OddMap::through(score_scale, SCORE_LIMIT, inverted.values());
        Self { dof, mass, scores, angles }
    }

    pub fn dof(&self) -> f64 {
        self.dof
    }

    /// The log of the density of the angle at zero.
    pub fn ln_peak(&self) -> f64 {
        -self.mass.ln()
    }

    pub fn scores(&self, angles: &Block) -> Block {
        let scores = self.scores.at(angles);
        lanes!(|scores| normal::limited(scores))
    }

    pub fn angles(&self, scores: &Block) -> Block {
        self.angles.at(scores)
    }
}

fn interpolate(xs: &[f64], ys: &[f64], x: f64) -> f64 {
    let i = xs.partition_point(|&node| node < x).clamp(1, xs.len() - 1);
    ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    fn spread_scores() -> Block {
        std::array::from_fn(|i| {
            34.9 * (i as f64 / 31.0).powi(3) * if i % 2 == 0 { 1.0 } else { -1.0 }
        })
    }

    fn assert_scores_match(actual: Block, dof: f64) {
        for (actual, expected) in actual.iter().zip(spread_scores()) {
            let tolerance = ACCURACY * (1.0 + expected * expected);
            assert!((actual - expected).abs() < tolerance, "dof {dof}: {actual} for {expected}");
        }
    }

    #[test]
    fn closed_forms_at_one_two_and_endless_degrees_of_freedom() {
        let cauchy: fn(f64) -> f64 = |w| 2.0 * (-w).exp().atan() / PI;
        let two: fn(f64) -> f64 = |w| 1.0 / (1.0 + (2.0 * w).exp());
        let gauss: fn(f64) -> f64 = |w| normal::cdf(-w * NORMAL_DOF.sqrt());
        for (dof, tail) in [(1.0, cauchy), (2.0, two), (1e300, gauss)] {
            let angles = Student::new(dof).angles(&spread_scores());
            assert_scores_match(angles.map(|w| normal::quantile(tail(w.abs())).copysign(w)), dof);
        }
    }

    #[test]
    fn the_maps_invert_each_other_at_any_dof() {
        for dof in [MIN_DOF, 0.3, 0.99, 1.0, 2.5, 7.0, 30.0, 200.0, 1e3, 1e6] {
            let law = Student::new(dof);
            assert_scores_match(law.scores(&law.angles(&spread_scores())), dof);
        }
    }

    #[test]
    fn the_mass_is_a_ratio_of_gamma_functions() {
        for dof in [MIN_DOF, 2.5, 30.0] {
            let expected = libm::lgamma(0.5 * dof + 0.5) - libm::lgamma(0.5 * dof) - 0.5 * PI.ln();
            assert!((Student::new(dof).ln_peak() - expected).abs() < 1e-13);
        }
    }
}
