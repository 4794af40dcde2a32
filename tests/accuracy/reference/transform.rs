//! Prices from the textbook characteristic functions by adaptive Gauss-Legendre quadrature of Lewis's
//! (2001) integral. It shares no formula, contour or elementary function with the service.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use num_complex::Complex64 as Complex;
use serde_json::Value;

use super::GAUSS;
use crate::support::number;

/// ln M(z) without its drift. `phase` carries the angle of a logarithm along the contour, so that no
/// choice of branch is taken on trust.
type Exponent = Box<dyn Fn(Complex, &mut f64) -> Complex>;

pub struct Transform {
    exponent: Exponent,
    drift: f64,
    /// How far the contour leans from the vertical.
    lean: f64,
    /// Jumps of nearly one size make the transform fade and then revive, by at most this logarithm.
    revival: Box<dyn Fn(Complex) -> f64>,
}

fn continued_ln(z: Complex, phase: &mut f64) -> Complex {
    *phase = z.arg() + TAU * ((*phase - z.arg()) / TAU).round();
    Complex::new(z.norm().ln(), *phase)
}

impl Transform {
    pub fn new(model: &Value, time: f64) -> Self {
        let get = |name: &str| model.get(name).map_or(0.0, number);
        let [v0, kappa, theta, sigma, rho, nu] =
            ["v0", "kappa", "theta", "sigma", "rho", "nu"].map(get);
        let [intensity, mean, spread, volatility] =
            ["intensity", "jump_mean", "jump_volatility", "volatility"].map(get);
        let [p_up, up, down, alpha, beta, delta] =
            ["p_up", "eta_up", "eta_down", "alpha", "beta", "delta"].map(get);
        let [c, g, m, y] = ["c", "g", "m", "y"].map(get);
        let diffusion = move |z: Complex| 0.5 * time * (volatility * z).powi(2);
        let jumps = move |z: Complex| {
            time * intensity * ((mean * z + 0.5 * (spread * z).powi(2)).exp() - 1.0)
        };
        let heston = move |z: Complex, phase: &mut f64| {
            let b = kappa - rho * sigma * z;
            let d = (b * b - sigma * sigma * z * (z - 1.0)).sqrt();
            let faded = (-d * time).exp();
            // A fast reversion makes d nearly b, and a long time would magnify the rounding of b - d.
            let gap = if (b + d).norm() > (b - d).norm() {
                sigma * sigma * z * (z - 1.0) / (b + d)
            } else {
                b - d
            };
            let ratio = ((b + d) - gap * faded) / (2.0 * d);
            kappa * theta / (sigma * sigma) * (gap * time - 2.0 * continued_ln(ratio, phase))
                + v0 * z * (z - 1.0) * (1.0 - faded) / (2.0 * d * ratio)
        };
        let (lean, exponent): (f64, Exponent) = match model["type"].as_str().unwrap() {
            "heston" | "bates" => (0.0, Box::new(move |z, phase| heston(z, phase) + jumps(z))),
            "merton" | "black_scholes" => (0.0, Box::new(move |z, _| diffusion(z) + jumps(z))),
            "kou" => (
                0.3,
                Box::new(move |z, _| {
                    diffusion(z)
                        + time
                            * intensity
                            * (p_up * up / (up - z) + (1.0 - p_up) * down / (down + z) - 1.0)
                }),
            ),
            "variance_gamma" => (
                0.3,
                Box::new(move |z, phase| {
                    // Time over a small ν would magnify the rounding of 1 + w.
                    let w = -theta * nu * z - 0.5 * nu * (sigma * z).powi(2);
                    let size = 0.5 * (2.0 * w.re + w.norm_sqr()).ln_1p();
                    -time / nu * Complex::new(size, continued_ln(1.0 + w, phase).im)
                }),
            ),
            "nig" => (
                0.3,
                Box::new(move |z, _| {
                    time * delta
                        * ((alpha * alpha - beta * beta).sqrt()
                            - (alpha * alpha - (beta + z).powi(2)).sqrt())
                }),
            ),
            "meixner" => (
                0.3,
                Box::new(move |z, _| {
                    let w = 0.5 * (beta + alpha * z) * Complex::I;
                    2.0 * time
                        * delta
                        * ((2.0 * (0.5 * beta).cos()).ln() + w - (1.0 + (2.0 * w).exp()).ln())
                }),
            ),
            "cgmy" => (
                if y < 0.8 { 0.3 } else { 0.0 },
                Box::new(move |z, _| {
                    diffusion(z)
                        + time
                            * c
                            * libm::tgamma(-y)
                            * ((m - z).powf(y) - m.powf(y) + (g + z).powf(y) - g.powf(y))
                }),
            ),
            other => panic!("{other} has no characteristic function"),
        };
        let is_affine = model.get("v0").is_some();
        let growth = if is_affine { jumps(Complex::ONE) } else { exponent(Complex::ONE, &mut 0.0) };
        let revival = move |z: Complex| 2.0 * (jumps(z) + time * intensity).norm();
        Self { exponent, drift: -growth.re, lean, revival: Box::new(revival) }
    }

    /// Undiscounted, for a forward of 1: the call and the digital call.
    pub fn calls(&self, k: f64) -> [f64; 2] {
        let direction = Complex::from_polar(1.0, FRAC_PI_2 - self.lean.copysign(k - self.drift));
        let panel = |from: f64, to: f64, phase: &mut f64| {
            GAUSS.iter().fold([0.0; 3], |[call, digital, size], (place, weight)| {
                let z = 0.5 + direction * (from + place * (to - from));
                let wave = ((self.exponent)(z, phase) + z * (self.drift - k)).exp()
                    * direction
                    * (weight * (to - from) / PI)
                    / z;
                [call + (wave / (z - 1.0)).im, digital + wave.im, size + wave.norm()]
            })
        };
        let (mut from, mut width, mut phase, mut totals) = (0.0, 0.25, 0.0, [0.0; 2]);
        for _ in 0..1_000_000 {
            let (whole, mut onward) = (panel(from, from + width, &mut phase.clone()), phase);
            let halves = [0.0, 0.5].map(|start| {
                panel(from + start * width, from + (start + 0.5) * width, &mut onward)
            });
            let [call, digital, size] = std::array::from_fn(|i| halves[0][i] + halves[1][i]);
            if (digital - whole[1]).abs() + (call - whole[0]).abs() > 1e-9 * size + 1e-18 {
                width *= 0.5;
                continue;
            }
            totals = [totals[0] + call, totals[1] + digital];
            (from, phase) = (from + width, onward);
            let revival =
                if self.lean == 0.0 { (self.revival)(0.5 + direction * from) } else { 0.0 };
            if (size * from / width).ln() + revival < -42.0 {
                return [1.0 + k.exp() * totals[0], totals[1]];
            }
            width = (1.3 * width).min(from);
        }
        panic!("the reference did not converge");
    }
}
