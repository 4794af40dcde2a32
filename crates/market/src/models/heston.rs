//! Heston (1993).

use super::Process;
use super::parametric::{Parametric, TINY, parametric};
use super::search::SmileSummary;
use crate::base::{Field, Shown};
use crate::fourier::{Factor, ROUNDING};
use crate::math::complex::{self, Complex, size};
use crate::math::roots::invert;
use crate::math::simd::{Block, lanes};

parametric!(Heston {
    /// Today's variance, per year: 0.04 is a volatility of 20%.
    v0: [0.0, 1e6], [0.0, 25.0], 0.005;
    /// The speed at which the variance reverts, per year.
    kappa: [0.0, 1e6], [0.0, 100.0], 0.5;
    /// The long-run variance, per year.
    theta: [0.0, 1e6], [0.0, 25.0], 0.005;
    /// The volatility of the variance, per year.
    sigma: [0.0, 1e3], [0.0, 20.0], 0.2;
    /// The correlation of the variance with the price, from -1 to 1.
    rho: [-1.0, 1.0], [-0.999, 0.999], 1.0;
});

impl Parametric for Heston {
    fn review(&self, at: &Field) {
        let [pull, noise] = [2.0 * self.kappa * self.theta, self.sigma * self.sigma];
        if pull < noise {
            let [pull, noise] = [pull, noise].map(Shown::roughly);
            at.warn("feller_violated", format_args!("2 kappa theta is {pull} and sigma² is {noise}, so the variance can reach zero. Prices allow for that."));
        }
    }

    fn factors(&self, expiry: f64) -> Vec<Box<dyn Factor>> {
        let model = if self.sigma < TINY { Self { sigma: TINY, rho: 0.0, ..*self } } else { *self };
        let moves = self.v0 > 0.0 || self.kappa * self.theta > 0.0;
        moves.then(|| Box::new(Returns { model, expiry }) as _).into_iter().collect()
    }

    fn process(&self) -> Option<Process> {
        let Self { v0, kappa, theta, sigma, rho } = *self;
        Some(Process { v0, kappa, theta, sigma, rho, is_heston: true })
    }

    fn volatility_level(&self) -> f64 {
        self.v0.min(self.theta).sqrt()
    }

    fn with_volatility_shifted(self, shift: f64) -> Self {
        let [v0, theta] = [self.v0, self.theta].map(|variance| (variance.sqrt() + shift).powi(2));
        Self { v0, theta, ..self }
    }

    fn starts(summary: &SmileSummary) -> Vec<Self> {
        let (v0, theta) = (summary.first_variance, summary.last_variance);
        let start = |(kappa, wildness, rho): (f64, f64, f64)| Self {
            v0,
            kappa,
            theta,
            sigma: wildness * theta.sqrt(),
            rho: rho * summary.skew,
        };
        [(1.5, 2.5, 0.6), (5.0, 6.0, 0.6), (0.4, 1.0, 0.3), (15.0, 12.0, 0.2)].map(start).into()
    }
}

/// The log return to one expiry.
struct Returns {
    model: Heston,
    expiry: f64,
}

impl Returns {
    /// Solves B' = w/2 - bB + σ²B²/2 and gives κθ ∫B + v0 B, with its size, in a form that holds as
    /// σ tends to 0. `square` is b² - σ²w, and `spread` the size of the terms that made it.
    #[inline(always)]
    fn riccati(&self, b: Complex, w: Complex, square: Complex, spread: f64) -> (Complex, f64) {
        let (Heston { v0, kappa, theta, sigma, .. }, time) = (self.model, self.expiry);
        let sigma_squared = sigma * sigma;
        let d = complex::sqrt(square);
        let level = if (b * d.conj()).re >= 0.0 {
            w * complex::recip(b + d + TINY * TINY)
        } else {
            (b - d) * (1.0 / sigma_squared)
        };
        let faded = complex::exp_m1(-d * time);
        let half_life = -0.5 * faded * complex::recip(d);
        let x = level * half_life * sigma_squared;
        let per_one_plus_x = complex::recip(1.0 + x);
        let terms = [
            level * (kappa * theta * time),
            complex::ln_1p(x) * (-2.0 * kappa * theta / sigma_squared),
            w * half_life * per_one_plus_x * v0,
        ];
        let of_d = 1.0 + spread * time * time / (1.0 + size(square) * time * time);
        let of_x =
            (1.0 + size(d) * time * size(1.0 + faded)) * (1.0 + size(x)) * size(per_one_plus_x);
        (
            terms[0] + terms[1] + terms[2],
            0.5 * of_d * (size(terms[0]) + of_x * (size(terms[1]) + size(terms[2]))),
        )
    }

    /// 1 - ρ².
    #[inline(always)]
    fn independence(&self) -> f64 {
        (1.0 - self.model.rho) * (1.0 + self.model.rho)
    }

    /// b² - σ² z (z - 1), with the terms in z² taken together, and the size of its terms.
    #[inline(always)]
    fn discriminant(&self, z: Complex) -> (Complex, f64) {
        let Heston { kappa, sigma, rho, .. } = self.model;
        let linear = z * sigma;
        let quadratic = z * z * (sigma * sigma * self.independence());
        let spread =
            kappa * kappa + size(linear) * (sigma + 2.0 * kappa * rho.abs()) + size(quadratic);
        (kappa * kappa + linear * (sigma - 2.0 * kappa * rho) - quadratic, spread)
    }

    /// The ratio of the expiry to the time at which the moment of this order explodes (Andersen and Piterbarg 2007).
    fn nearness_to_explosion(&self, order: f64) -> f64 {
        let Heston { kappa, sigma, rho, .. } = self.model;
        let b = kappa - rho * sigma * order;
        let square = self.discriminant(order.into()).0.re;
        let root = square.abs().sqrt().max(TINY * TINY);
        let rate = match square < 0.0 {
            true => 0.5 * root / root.atan2(-b),
            false if b >= 0.0 => 0.0,
            false => {
                root / (2.0 * root * (root - b) / (sigma * sigma * order * (order - 1.0))).ln_1p()
            }
        };
        self.expiry * rate
    }
}

impl Factor for Returns {
    #[inline(always)]
    fn exponent(&self, z: Complex) -> (Complex, f64) {
        let Heston { kappa, sigma, rho, .. } = self.model;
        let (square, spread) = self.discriminant(z);
        self.riccati(kappa - z * (rho * sigma), z * (z - 1.0), square, spread)
    }

    fn growth(&self) -> (f64, f64) {
        (0.0, 0.0)
    }

    fn strip(&self) -> [f64; 2] {
        [(0.0, -1.0), (1.0, 1.0)].map(|(pole, side)| {
            let nearness = |ln_distance: f64| {
                self.nearness_to_explosion(pole + side * ln_distance.exp()).ln_1p()
            };
            let found = invert([-25.0, 60.0], std::f64::consts::LN_2, 1e-8, nearness);
            pole + side * found.map_or(0.0, |ln_distance| (ln_distance - 1e-7).exp())
        })
    }

    /// Given the path of the variance, the log return is normal with the variance (1 - ρ²) ∫v dt.
    fn envelope(&self, alpha: f64, u: &Block) -> Block {
        let Heston { kappa, sigma, rho, .. } = self.model;
        let b = kappa - rho * sigma * alpha;
        let (at_zero, spread) = self.discriminant(alpha.into());
        lanes!(|u| {
            let damping = self.independence() * u * u;
            let w = alpha * (alpha - 1.0) - damping;
            let extra = sigma * sigma * damping;
            let (value, size) = self.riccati(b.into(), w.into(), at_zero + extra, spread + extra);
            value.re + ROUNDING * size
        })
    }

    /// Under these conditions, comparing Riccati equations shows that minus the envelope grows at
    /// least as u^0.4.
    fn decay(&self, alpha: f64, u: f64, level: f64, _secant: f64) -> f64 {
        let Heston { kappa, sigma, rho, .. } = self.model;
        let b = kappa - rho * sigma * alpha;
        let damping = self.independence() * u * u;
        let minus_w = damping - alpha * (alpha - 1.0);
        let holds = damping >= 1.0 && sigma * sigma * minus_w >= 3.0 * b.min(0.0).powi(2);
        if holds { -0.4 * level } else { 0.0 }
    }

    fn widest_angle(&self) -> f64 {
        0.5
    }

    fn ceiling(&self, _vertex: f64, _angle: f64) -> Option<f64> {
        None
    }

    fn far_drift(&self) -> f64 {
        let Heston { v0, kappa, theta, sigma, rho } = self.model;
        -rho * (v0 + kappa * theta * self.expiry) / sigma
    }
}
