//! What can be had from the density of one or two lognormal prices.

use serde_json::Value;

use super::{forward, integral, normal_density, sign};
use crate::support::{black, number};

/// E[(sign × (w₁A + w₂B − strike))⁺], by Black's formula for A given the score of B.
pub fn basket(request: &Value, weights: [f64; 2], rho: f64, trade: &Value) -> f64 {
    let (rate, expiry, strike) =
        (number(&request["rate"]), number(&trade["expiry"]), number(&trade["strike"]));
    let [(first, own), (second, other)] = [0, 1].map(|i| {
        let asset = &request["assets"][i];
        let volatility = number(&asset.get("model").unwrap_or(asset)["volatility"]);
        (weights[i] * forward(asset, rate, expiry), volatility * expiry.sqrt())
    });
    let given = |z: f64| {
        let grown = |deviation: f64| (deviation * (z - 0.5 * deviation)).exp();
        let left = own * (1.0 - rho * rho).sqrt();
        normal_density(z)
            * black(sign(trade), first * grown(rho * own), strike - second * grown(other), left)
    };
    // Where A is certain given B, the integrand has a kink.
    let panels = if own * (1.0 - rho * rho) > 1e-4 { 300 } else { 5000 };
    // It is not smooth where B alone reaches the strike, so the nodes crowd there.
    let range @ [low, high] = [-11.0 - own, 11.0 + own.max(other)];
    let crossing = (strike / second).ln() / other + 0.5 * other;
    let total = match (low..high).contains(&crossing) {
        true => range
            .iter()
            .map(|end| {
                let length = end - crossing;
                integral([0.0, 1.0], panels, |x| {
                    4.0 * x.powi(3) * length.abs() * given(crossing + length * x.powi(4))
                })
            })
            .sum(),
        false => integral(range, panels, given),
    };
    (-rate * expiry).exp() * total
}

/// A barrier option or a one-touch, from the law of the first passage and the method of images.
pub fn barrier(request: &Value, trade: &Value) -> f64 {
    let (asset, rate, expiry) =
        (&request["asset"], number(&request["rate"]), number(&trade["expiry"]));
    let (spot, volatility) = (number(&asset["spot"]), number(&asset["model"]["volatility"]));
    let scaled = |price: f64| (price.max(0.0) / spot).ln() / volatility;
    let drift = (rate - number(&asset["dividend_yield"])) / volatility - 0.5 * volatility;
    let (level, root) = (scaled(number(&trade["barrier"])), expiry.sqrt());
    if trade["type"] == "one_touch" {
        let at_root = |root: f64| {
            let paid = if trade["pay"] == "touch" { root * root } else { expiry };
            let passage =
                2.0 * level.abs() / (root * root) * normal_density(level / root - drift * root);
            passage * (-rate * paid).exp()
        };
        return number(&trade["payout"]) * integral([0.0, root], 100, at_root);
    }
    let (strike, side) = (number(&trade["strike"]), sign(trade));
    let free = |x: f64| normal_density((x - drift * expiry) / root) / root;
    let alive = |x: f64| {
        let kept = -(2.0 * level * (x - level) / expiry).exp_m1();
        free(x) * kept * side * (spot * (volatility * x).exp() - strike)
    };
    let mut range = [-12.0, 12.0 + volatility * root].map(|away| drift * expiry + away * root);
    for (edge, is_above) in [(scaled(strike), side > 0.0), (level, level < 0.0)] {
        range =
            if is_above { [range[0].max(edge), range[1]] } else { [range[0], range[1].min(edge)] };
    }
    let out = integral(range, 40, alive);
    let european = black(side, forward(asset, rate, expiry), strike, volatility * root);
    (-rate * expiry).exp() * if trade["knock"] == "out" { out } else { european - out }
}
