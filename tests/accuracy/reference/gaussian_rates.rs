//! Caplets and swaptions under two Gaussian factors and a flat curve, with their true exercise boundary.

use serde_json::Value;

use super::{integral, normal_density, root};
use crate::support::{normal_cdf, number};

pub fn price(model: &Value, rate: f64, trade: &Value) -> f64 {
    let (expiry, strike) = (number(&trade["expiry"]), number(&trade["strike"]));
    let (count, period) = match trade.get("accrual") {
        Some(accrual) => (1, number(accrual)),
        None => (number(&trade["tenor"]) as u32, 1.0),
    };
    let side = if trade["type"] == "caplet" || trade["side"] == "payer" { 1.0 } else { -1.0 };
    let kappa = [0, 1].map(|i| number(&model["kappa"][i]));
    let faded = |speed: f64, time: f64| -(-speed * time).exp_m1() / speed;
    let covariance = |i: usize, j: usize| {
        number(&model["covariance"][i][j]) * faded(kappa[i] + kappa[j], expiry)
    };
    let (own, shared) = (covariance(0, 0).sqrt(), covariance(0, 1) / covariance(0, 0).sqrt());
    let rest = (covariance(1, 1) - shared * shared).max(0.0).sqrt();
    let loading = |wait: f64| {
        [own * faded(kappa[0], wait) + shared * faded(kappa[1], wait), rest * faded(kappa[1], wait)]
    };
    // Each bond is its forward times exp(-a·z - |a|²/2). The axes turn so that the last has a = (|a|, 0).
    let [x, y] = loading(period * f64::from(count));
    let flows: Vec<[f64; 3]> = (1..=count)
        .map(|i| {
            let (wait, amount) = (period * f64::from(i), strike * period + f64::from(i == count));
            let [a, b] = loading(wait).map(|entry| entry / x.hypot(y));
            [amount * (-rate * wait).exp(), a * x + b * y, b * x - a * y]
        })
        .collect();
    let grown = |loading: f64, z: f64| (-loading * (z + 0.5 * loading)).exp();
    let given = |across: f64| {
        let leg = |along: f64| {
            flows
                .iter()
                .map(|&[value, a, b]| value * grown(a, along) * grown(b, across))
                .sum::<f64>()
        };
        let edge = root([-30.0, 30.0], |along| 1.0 - leg(along));
        let paid = flows
            .iter()
            .map(|&[value, a, b]| value * grown(b, across) * normal_cdf(-side * (edge + a)));
        normal_density(across) * side * (normal_cdf(-side * edge) - paid.sum::<f64>())
    };
    (-rate * expiry).exp() * integral([-9.0, 9.0], 6, given)
}
