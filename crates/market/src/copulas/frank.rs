//! The Frank copula (Chauhan 2009, table 4.1, whose formula should read e^(-θv) - 1).
//!
//! A negative theta is the positive one with the first variable flipped.

use super::Family;
use crate::math::elementary::{exp, exp_m1, ln, softplus};
use crate::math::quadrature::integrate;
use crate::math::simd::{Block, Column, lanes};
use crate::math::{normal, roots};

pub struct Frank;

/// The conditional quantile for θ > 0, accurate where it is small. Each probability comes with
/// its complement.
#[inline(always)]
fn lower_quantile(theta: f64, full: f64, [u, not_u]: [f64; 2], [w, not_w]: [f64; 2]) -> f64 {
    softplus(theta * u + ln(w * full / (w * exp(-theta * not_u) + not_w))) / theta
}

fn probabilities(sign: f64, scores: &Block) -> Block {
    lanes!(|scores| normal::cdf(sign * scores))
}

impl Family for Frank {
    fn parameter_range(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    /// 1 - 4 (1 - D₁(θ)) / θ, with Debye's function D₁; its series where that form cancels.
    fn kendall_tau(&self, theta: f64) -> f64 {
        let size = theta.abs();
        let square = theta * theta;
        if size < 0.1 {
            return theta
                * (1.0 / 9.0
                    - square * (1.0 / 900.0 - square * (1.0 / 52_920.0 - square / 2_721_600.0)));
        }
        let planck = |t: &Block| lanes!(|t| if t > 0.0 { t / exp_m1(t) } else { 1.0 }).into();
        let debye = integrate([0.0, size.min(45.0)], 1, 1e-15, planck).value / size;
        (1.0 - 4.0 * (1.0 - debye) / size).copysign(theta)
    }

    fn parameter_at(&self, kendall_tau: f64) -> f64 {
        let tau = kendall_tau.abs();
        // Tau lies between 1 - 4/θ and θ/9.
        let range = [9.0 * tau, 4.0 / (1.0 - tau)];
        let theta = if tau < 1.0 {
            roots::invert(range, tau, 0.0, |theta| self.kendall_tau(theta))
        } else {
            Some(f64::INFINITY)
        };
        theta.unwrap_or(f64::NAN).copysign(kendall_tau)
    }

    fn conditional(&self, theta: f64, first: &Block, second: &Block) -> Block {
        let u = probabilities(theta.signum(), first);
        let v = probabilities(1.0, second);
        let theta = theta.abs();
        lanes!(|u, v| {
            let below = exp_m1(-theta * v);
            below / (below + exp(theta * (u - v)) * exp_m1(-theta * (1.0 - v)))
        })
    }

    /// Chauhan's §4.5.2, whose last exponent should be -θu₁. The upper tail follows by symmetry.
    fn conditional_quantile(&self, theta: f64, first: &Block, draws: &Block) -> Block {
        let [u, not_u] = [1.0, -1.0].map(|side| probabilities(side * theta.signum(), first));
        let [w, not_w] = [1.0, -1.0].map(|side| probabilities(side, draws));
        let theta = theta.abs();
        let full = -(-theta).exp_m1();
        let below =
            lanes!(|u, not_u, w, not_w| lower_quantile(theta, full, [u, not_u], [w, not_w]));
        let above =
            lanes!(|u, not_u, w, not_w| lower_quantile(theta, full, [not_u, u], [not_w, w]));
        lanes!(|below, above| normal::score(below, above))
    }

    fn coordinates(&self, scores: &Block) -> Block {
        probabilities(1.0, scores)
    }

    fn log_likelihood(&self, theta: f64, first: &Column, second: &Column) -> f64 {
        let flipped = theta < 0.0;
        let theta = theta.abs();
        let per_peak = 1.0 / (-theta * (-theta).exp_m1()).sqrt();
        first.sum_with(second, |u, v| {
            lanes!(|u, v| {
                let u = if flipped { 1.0 - u } else { u };
                let gap = theta * (u - v).abs();
                let high = u.max(v);
                let sum = -exp_m1(-theta * high) - exp(-gap) * exp_m1(-theta * (1.0 - high));
                -gap - 2.0 * ln(sum * per_peak)
            })
        })
    }
}
