//! Carr, Geman, Madan and Yor (2002).

use std::f64::consts::FRAC_PI_2;

use super::black_scholes::diffusion;
use super::parametric::{Parametric, TINY, Unmet, parametric};
use super::search::SmileSummary;
use crate::base::{MAX_VOLATILITY, Shown};
use crate::fourier::{Factor, WIDEST_ANGLE};
use crate::math::complex::{self, Complex, size};

/// Above this y the small jumps need their mean taken out, or the drift would cancel it badly.
const COMPENSATED: f64 = 0.99;

parametric!(Cgmy {
    /// The overall rate of jumps, per year.
    c: [0.0, 1e12], [1e-5, 1e5], 1e-4;
    /// How fast the density of downward jumps of the log price falls, positive.
    g: [1e-6, 1e12], [0.01, 2e3], 0.5;
    /// How fast the density of upward jumps falls: at least 1, and above 1 unless y is positive.
    m: [0.0, 1e12], [1.01, 2e3], 0.5;
    /// The activity of small jumps, from -10 to below 2. At 0 this is the variance gamma model.
    y: [-10.0, 2.0], [-1.0, 1.98], 1.0;
    /// The volatility of an added Brownian motion, as a decimal per √year. Default 0. A calibration
    /// keeps it at 0 unless `initial` or `bounds` says otherwise.
    #[serde(default)]
    volatility: [0.0, MAX_VOLATILITY], [0.0, 0.0], 0.02;
});

impl Parametric for Cgmy {
    fn unmet(&self) -> Option<Unmet> {
        if self.y >= 2.0 {
            return Some(("y", "must be below 2".into()));
        }
        let least = if self.y > 0.0 { "at least" } else { "above" };
        let condition =
            || format!("must be {least} 1 for the price to have a forward, not {}", Shown(self.m));
        (self.m < 1.0 || self.m == 1.0 && self.y <= 0.0).then(|| ("m", condition()))
    }

    fn factors(&self, expiry: f64) -> Vec<Box<dyn Factor>> {
        let y = if self.y.abs() < TINY { TINY } else { self.y };
        let gamma = libm::tgamma(if y > COMPENSATED { 2.0 } else { 1.0 } - y);
        let side = |edge: f64| {
            Box::new(Jumps { scale: self.c * expiry * gamma * edge.abs().powf(y), edge, y }) as _
        };
        let jumps = [self.m, -self.g].into_iter().filter(|_| self.c > 0.0).map(side);
        diffusion(self.volatility, expiry).into_iter().chain(jumps).collect()
    }

    fn volatility_level(&self) -> f64 {
        let of_jumps = self.c
            * libm::tgamma(2.0 - self.y)
            * (self.g.powf(self.y - 2.0) + self.m.powf(self.y - 2.0));
        (of_jumps + self.volatility.powi(2)).sqrt()
    }

    fn with_volatility_shifted(self, shift: f64) -> Self {
        if self.c == 0.0 {
            return Self { volatility: self.volatility + shift, ..self };
        }
        let factor = 1.0 + shift / self.volatility_level();
        Self { c: self.c * factor * factor, volatility: self.volatility * factor, ..self }
    }

    fn starts(summary: &SmileSummary) -> Vec<Self> {
        let start = |((time, skew), y): ((f64, f64), f64)| {
            let edge = ((2.0 - y) / (summary.last_variance * time)).sqrt();
            let (g, m) = (edge * (1.0 + 0.6 * skew), (edge * (1.0 - 0.6 * skew)).max(2.0));
            let unit = Self { c: 1.0, g, m, y, volatility: 0.0 };
            // Where the volatility is free, it must not start at 0, where the price is flat in it.
            Self {
                c: summary.last_variance / unit.volatility_level().powi(2),
                volatility: 0.3 * summary.first_variance.sqrt(),
                ..unit
            }
        };
        summary.shapes().zip([0.5, 1.2, 1.2, 0.5].into_iter().cycle()).map(start).collect()
    }
}

/// The jumps in one direction, whose density falls as exp(-edge × jump).
struct Jumps {
    scale: f64,
    edge: f64,
    y: f64,
}

impl Factor for Jumps {
    /// With x = -z / edge: scale (1 - (1 + x)^y) / y, or where it is compensated, that less its
    /// linear term, over 1 - y. The forms hold at y = 0 and y = 1.
    #[inline(always)]
    fn exponent(&self, z: Complex) -> (Complex, f64) {
        let x = -z / self.edge;
        let y = self.y;
        let compensated = self.y > COMPENSATED;
        let ln = complex::ln_1p(x);
        let power = if compensated { y - 1.0 + TINY } else { y };
        let grown = complex::exp_m1(Complex::new(ln.re.max(-1e3), ln.im) * power);
        let quotient = grown / power;
        let value = if compensated { ((1.0 + x) * quotient - x) / y } else { -quotient };
        // The edge itself, where the forward may lie, is met exactly.
        let swing =
            size(1.0 + grown) * (size(ln).min(1e3) + size(x) / (size(1.0 + x) + f64::EPSILON));
        let terms = size(quotient) + swing;
        (
            value * self.scale,
            0.5 * self.scale * if compensated { size(1.0 + x) * terms + size(x) } else { terms },
        )
    }

    fn strip(&self) -> [f64; 2] {
        if self.edge > 0.0 { [f64::NEG_INFINITY, self.edge] } else { [self.edge, f64::INFINITY] }
    }

    /// For a negative y the jumps are finite in number, and the envelope levels off.
    fn decay(&self, _alpha: f64, _u: f64, _level: f64, secant: f64) -> f64 {
        if self.y > 0.0 { secant } else { 0.0 }
    }

    /// As far as (1 + x)^y keeps a positive real part. From y = 1 on, only the two directions together
    /// fall, which no ceiling here shows.
    fn widest_angle(&self) -> f64 {
        match self.y {
            ..=0.0 => WIDEST_ANGLE,
            ..=COMPENSATED => FRAC_PI_2 * (1.0 / self.y - 1.0),
            _ => 0.6,
        }
    }

    fn ceiling(&self, vertex: f64, angle: f64) -> Option<f64> {
        let towards = if angle * self.edge > 0.0 { angle.abs() } else { 0.0 };
        let grown = (self.y * (towards.cos() * (1.0 - vertex / self.edge)).ln()).exp_m1();
        let turned = 2.0 * (0.5 * self.y.max(0.0) * (FRAC_PI_2 + towards)).sin().powi(2);
        (self.y <= COMPENSATED).then(|| self.scale * ((1.0 + grown) * turned - grown) / self.y)
    }

    /// The term that was taken out, less a part that the other direction cancels.
    fn far_drift(&self) -> f64 {
        let power = self.y - 1.0 + TINY;
        f64::from(self.y > COMPENSATED) * self.scale / self.edge
            * -(-power * self.edge.abs().ln()).exp_m1()
            / power
    }
}
