//! Prices by methods that share no code with the service.

pub mod american;
pub mod copula;
pub mod diffusion;
pub mod gaussian_rates;
pub mod lognormal;
pub mod paths;
pub mod transform;

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use serde_json::Value;

use crate::support::number;

const ORDER: usize = 20;

/// Gauss-Legendre nodes and weights on the unit interval, rising.
static GAUSS: LazyLock<[(f64, f64); ORDER]> = LazyLock::new(|| {
    let legendre = |x: f64| {
        let (before, last) = (2..=ORDER).fold((1.0, x), |(before, last), n| {
            (last, ((2 * n - 1) as f64 * x * last - (n - 1) as f64 * before) / n as f64)
        });
        (last, ORDER as f64 * (x * last - before) / (x * x - 1.0))
    };
    std::array::from_fn(|i| {
        let guess = -(PI * (i as f64 + 0.75) / (ORDER as f64 + 0.5)).cos();
        let x = (0..8).fold(guess, |x, _| x - legendre(x).0 / legendre(x).1);
        (0.5 * (1.0 + x), 1.0 / ((1.0 - x * x) * legendre(x).1.powi(2)))
    })
});

/// Over equal panels. An empty range gives 0.
pub fn integral([low, high]: [f64; 2], panels: u32, f: impl Fn(f64) -> f64) -> f64 {
    let width = (high - low).max(0.0) / f64::from(panels);
    let panel = |i: u32| {
        GAUSS.iter().map(|(x, weight)| weight * f(low + width * (f64::from(i) + x))).sum::<f64>()
    };
    width * (0..panels).map(panel).sum::<f64>()
}

/// Where a rising function passes zero, by bisection.
pub fn root(range: [f64; 2], f: impl Fn(f64) -> f64) -> f64 {
    let halved = |[low, high]: [f64; 2], _| {
        let middle = 0.5 * (low + high);
        if f(middle) < 0.0 { [middle, high] } else { [low, middle] }
    };
    (0..60).fold(range, halved)[0]
}

pub fn normal_density(x: f64) -> f64 {
    (-0.5 * x * x).exp() / TAU.sqrt()
}

/// 1 for a call and -1 for a put.
pub fn sign(trade: &Value) -> f64 {
    if trade["option"] == "call" { 1.0 } else { -1.0 }
}

/// Of an asset with a flat yield, under a flat rate.
pub fn forward(asset: &Value, rate: f64, expiry: f64) -> f64 {
    let paid = asset.get("dividend_yield").map_or(0.0, number);
    number(&asset["spot"]) * ((rate - paid) * expiry).exp()
}
