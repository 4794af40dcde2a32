//! An index's option chain as an exchange lists it, from a known surface. The benchmarks use it too.

use serde_json::{Value, json};

pub const SPOT: f64 = 5000.0;
pub const RATE: f64 = 0.04;
const TICK: f64 = 0.05;

pub fn forward(expiry: f64) -> f64 {
    SPOT * (0.02 * expiry).exp()
}

/// Gatheral and Jacquier's (2014) SSVI, with a ripple that no parametric family follows.
pub fn volatility(strike: f64, expiry: f64) -> f64 {
    let (k, rho) = ((strike / forward(expiry)).ln(), -0.7);
    let theta = 0.0324 * expiry * (1.3 - 0.3 * (-expiry).exp());
    let x = k * 1.1 / (theta.powf(0.45) * (1.0 + theta).powf(0.55));
    let variance = 0.5 * theta * (1.0 + rho * x + (x * x + 2.0 * rho * x + 1.0).sqrt());
    (variance * (1.0 + 0.01 * (1.5 * k / theta.sqrt()).sin()) / expiry).sqrt()
}

/// A bid and an ask in whole ticks. `noise`, from -1 to 1, moves them by up to a third of the spread.
pub fn quote(option: &str, strike: f64, expiry: f64, noise: f64) -> Value {
    let sign = if option == "call" { 1.0 } else { -1.0 };
    let (forward, deviation) = (forward(expiry), volatility(strike, expiry) * expiry.sqrt());
    let d1 = (forward / strike).ln() / deviation + 0.5 * deviation;
    let cdf = |d: f64| 0.5 * libm::erfc(-sign * d / std::f64::consts::SQRT_2);
    let price = sign * (-RATE * expiry).exp() * (forward * cdf(d1) - strike * cdf(d1 - deviation));
    let half = TICK + 0.004 * price + (0.01 * price).min(0.1);
    let middle = price + 0.66 * half * noise;
    let bid = TICK * ((middle - half) / TICK).floor().max(0.0);
    let ask = TICK * ((middle + half) / TICK).ceil();
    json!({"expiry": expiry, "strike": strike, "option": option, "bid": bid, "ask": ask})
}

/// A call and a put at each strike, from seven deviations below the forward to three above.
pub fn quotes(expiries: &[f64], strikes: u32) -> Vec<Value> {
    let mut quotes = Vec::new();
    for &expiry in expiries {
        let unit = 0.19 * expiry.sqrt() / (1.0 + 0.5 * expiry.sqrt());
        for step in 0..strikes {
            let k = unit * (10.0 * f64::from(step) / f64::from(strikes - 1) - 7.0);
            let strike = (forward(expiry) * k.exp()).round();
            for option in ["call", "put"] {
                let noise = (quotes.len() as f64).powi(2).sin();
                quotes.push(quote(option, strike, expiry, noise));
            }
        }
    }
    quotes
}

pub fn request(family: &str, quotes: &[Value]) -> Value {
    json!({"spot": SPOT, "rate": RATE, "implied_forward": true, "family": family, "quotes": quotes})
}
