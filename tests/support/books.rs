//! Markets and books of trades on assets.

use serde_json::{Value, json};

use super::dice::Dice;

pub const MEASURES: [&str; 7] =
    ["delta", "gamma", "cross_gamma", "vega", "theta", "rho", "correlation"];

/// A skewed surface with no arbitrage (Gatheral and Jacquier 2014), whose volatility at the money is the same at every expiry.
pub fn smile(volatility: f64) -> Value {
    let slice = |expiry: f64| {
        let (variance, rho) = (volatility * volatility * expiry, -0.6_f64);
        let (curvature, rest) = (0.8 / variance.sqrt(), 1.0 - rho * rho);
        json!({"expiry": expiry, "a": 0.5 * variance * rest, "b": 0.5 * variance * curvature, "rho": rho, "m": -rho / curvature, "sigma": rest.sqrt() / curvature})
    };
    json!({"type": "svi", "slices": ([0.5, 1.0, 3.0].map(slice))})
}

/// The assets A and B in dollars and C in euros, each near 100.
pub fn market(dice: &mut Dice, has_smiles: bool) -> Value {
    let assets = [("A", "USD"), ("B", "USD"), ("C", "EUR")].map(|(name, currency)| {
        let volatility = dice.between(0.18, 0.35);
        let model = if has_smiles { smile(volatility) } else { json!({"type": "black_scholes", "volatility": volatility}) };
        json!({"name": name, "currency": currency, "spot": dice.between(95.0, 105.0), "dividend_yield": dice.between(0.0, 0.03), "model": model})
    });
    let [rho, with_pair] = [dice.between(0.2, 0.7), dice.between(-0.3, 0.3)];
    let matrix = [
        [1.0, rho, rho, 0.1],
        [rho, 1.0, rho, 0.1],
        [rho, rho, 1.0, with_pair],
        [0.1, 0.1, with_pair, 1.0],
    ];
    json!({
        "currencies": [{"name": "USD", "rate": {"times": [0.5, 2], "zero_rates": [dice.between(0.01, 0.05), 0.03]}}, {"name": "EUR", "rate": 0.02}],
        "fx": [{"pair": "EURUSD", "spot": dice.between(1.05, 1.15), "model": {"type": "black_scholes", "volatility": 0.09}}],
        "assets": assets,
        "correlation": {"names": ["A", "B", "C", "EURUSD"], "matrix": matrix},
    })
}

/// A Phoenix note with quarterly observations, on underlyings that started at 100.
pub fn note(underlyings: &[&str], quarters: u32, monitoring: &str) -> Value {
    let observations = (1..=quarters).map(|quarter| json!({"time": 0.25 * f64::from(quarter), "call_level": 1, "coupon_barrier": 0.7}));
    json!({
        "type": "autocallable", "underlyings": underlyings, "initial_levels": vec![100; underlyings.len()], "notional": 100,
        "observations": Value::from_iter(observations), "coupon": 0.02, "memory": true, "put": {"barrier": 0.6, "monitoring": monitoring},
    })
}

/// The same note as a script. Its barrier is watched so many times a quarter.
pub fn note_as_script(underlyings: &[&str], quarters: u32, watches: u32) -> Value {
    let times = |count: u32| {
        Vec::from_iter((1..=quarters * count).map(|step| 0.25 * f64::from(step) / f64::from(count)))
    };
    let last = 0.25 * f64::from(quarters);
    let watched = if watches == 0 { vec![last] } else { times(watches) };
    json!({
        "type": "scripted", "underlyings": underlyings, "initial_levels": vec![100; underlyings.len()], "quantity": 100,
        "variables": {"lowest": 1, "owed": 0, "paid": 0},
        "events": [
            {"times": watched, "set": [{"name": "lowest", "to": "min(lowest, xmin)"}]},
            {
                "times": times(1),
                "set": [{"name": "paid", "to": "(owed + 0.02) * (xmin >= 0.7)"}, {"name": "owed", "to": "owed + 0.02 - paid"}],
                "pay": "paid + (xmin >= 1)", "stop": "xmin >= 1",
            },
            {"times": [last], "pay": "1 - (lowest < 0.6) * max(1 - xmin, 0)"},
        ],
    })
}

/// One trade for each way of pricing.
pub fn trades(dice: &mut Dice) -> Value {
    let (strike, expiry, option) =
        (dice.between(90.0, 110.0), dice.between(0.6, 0.95), dice.option());
    let with = |terms: Value| {
        super::and(&json!({"option": option, "strike": strike, "expiry": expiry}), terms)
    };
    let events = json!([{"times": [0.3, expiry], "set": [{"name": "best", "to": "max(best, s1)"}]}, {"times": [expiry], "pay": "best - s1"}]);
    json!([
        with(json!({"type": "european", "underlying": "C"})),
        with(json!({"type": "digital", "underlying": "C", "currency": "USD"})),
        with(json!({"type": "barrier", "underlying": "A", "barrier": 75, "direction": "down", "knock": "out", "rebate": 2})),
        with(json!({"type": "basket", "underlyings": ["B", "A"], "weights": [1.5, -0.5]})),
        {"type": "asian", "underlying": "B", "option": option, "strike": strike, "fixing_times": [0.2, 0.4, expiry]},
        {"type": "variance_swap", "underlying": "A", "expiry": expiry, "strike": 0.25, "vega_notional": 100},
        {"type": "scripted", "underlying": "C", "variables": {"best": 0}, "events": events},
        note(&["A"], 3, "continuous"),
        note(&["A", "C"], 3, "daily"),
    ])
}
