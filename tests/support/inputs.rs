//! Random but realistic parts of requests.

use proptest::prelude::*;
use serde_json::{Value, json};

pub fn log_uniform(low: f64, high: f64) -> impl Strategy<Value = f64> {
    (low.ln()..high.ln()).prop_map(f64::exp)
}

pub fn expiry() -> impl Strategy<Value = f64> {
    log_uniform(1.0 / 365.0, 30.0)
}

/// For a spot near 100.
pub fn uvdd() -> impl Strategy<Value = Value> {
    let scenario = || (log_uniform(0.03, 0.6), 0.0..80.0);
    (0.05..0.95, scenario(), scenario()).prop_map(|(weight, a, b): (f64, (f64, f64), (f64, f64))| {
        let scenarios = [(weight, a), (1.0 - weight, b)].map(|(weight, (volatility, displacement))| {
            json!({"weight": weight, "volatility": volatility, "displacement": displacement})
        });
        json!({"type": "uvdd", "scenarios": scenarios})
    })
}

pub fn asset() -> impl Strategy<Value = Value> {
    let model = prop_oneof![
        log_uniform(0.03, 0.9)
            .prop_map(|volatility| json!({"type": "black_scholes", "volatility": volatility})),
        log_uniform(3.0, 60.0)
            .prop_map(|volatility| json!({"type": "bachelier", "volatility": volatility})),
        uvdd(),
    ];
    (70.0..130.0, -0.01..0.04, model).prop_map(|(spot, dividend_yield, model): (f64, f64, Value)| {
        json!({"spot": spot, "dividend_yield": dividend_yield, "model": model})
    })
}

/// Every family and rotation, from next to independence to the Fréchet bounds.
pub fn copula() -> impl Strategy<Value = Value> {
    let strength = prop_oneof![
        6 => 0.0..0.95,
        1 => log_uniform(1e-12, 1e-2),
        2 => log_uniform(1e-5, 0.05).prop_map(|gap| 1.0 - gap),
        1 => Just(1.0),
    ];
    (0..5usize, 0..4u32, strength, log_uniform(0.5, 50.0)).prop_map(
        |(family, turns, strength, dof): (usize, u32, f64, f64)| {
            let tau = if turns % 2 == 0 { strength } else { -strength };
            let kind = ["gaussian", "student_t", "clayton", "gumbel", "frank"][family];
            match kind {
                "gaussian" => json!({"type": kind, "kendall_tau": tau}),
                "student_t" => json!({"type": kind, "kendall_tau": tau, "dof": dof}),
                _ => json!({"type": kind, "kendall_tau": tau, "rotation": 90 * turns}),
            }
        },
    )
}

/// A two-asset pricing request with no trades yet.
pub fn two_asset_market() -> impl Strategy<Value = Value> {
    (-0.01..0.06, asset(), asset(), copula())
        .prop_map(|(rate, a, b, copula): (f64, _, _, _)| json!({"rate": rate, "assets": [a, b], "copula": copula, "trades": []}))
}

/// One trade of each type, `away` of a typical move from the money.
pub fn every_payoff(market: &Value, option: &str, away: f64, expiry: f64) -> Value {
    let [a, b] = [0, 1].map(|i| market["assets"][i]["spot"].as_f64().unwrap());
    let shift = 0.2 * away * expiry.sqrt().min(2.0);
    json!([
        {"type": "spread", "option": option, "strike": a - b + 100.0 * shift, "expiry": expiry},
        {"type": "basket", "option": option, "weights": [0.3, 0.9], "strike": (0.3 * a + 0.9 * b) * shift.exp(), "expiry": expiry},
        {"type": "best_of", "option": option, "strike": shift.exp(), "expiry": expiry},
        {"type": "worst_of", "option": option, "strike": shift.exp(), "expiry": expiry},
        {"type": "double_digital", "option": option, "strikes": [a * shift.exp(), b * (0.5 * shift).exp()], "expiry": expiry},
        {"type": "spread_digital", "option": option, "strike": a - b + 100.0 * shift, "expiry": expiry},
    ])
}

/// Every model that has a characteristic function, from tame to wild.
pub fn fourier_model() -> impl Strategy<Value = Value> {
    let volatility = || log_uniform(0.03, 0.8);
    let variance = || log_uniform(0.003, 0.5);
    let heston = move || {
        (variance(), log_uniform(0.05, 10.0), variance(), log_uniform(0.1, 2.5), -0.97..0.9)
    };
    let jumps = || (log_uniform(0.02, 5.0), -0.5..0.2, log_uniform(0.02, 0.5));
    let activity = prop_oneof![-1.5..-0.05, 0.05..0.75, 1.1..1.9];
    prop_oneof![
        2 => heston().prop_map(|(v0, kappa, theta, sigma, rho): (_, _, _, _, f64)| {
            json!({"type": "heston", "v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho})
        }),
        1 => (heston(), jumps()).prop_map(|((v0, kappa, theta, sigma, rho), (intensity, mean, spread)): ((_, _, _, _, f64), (_, f64, _))| {
            json!({
                "type": "bates", "v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho,
                "intensity": intensity, "jump_mean": mean, "jump_volatility": spread,
            })
        }),
        1 => (volatility(), jumps()).prop_map(|(volatility, (intensity, mean, spread)): (_, (_, f64, _))| {
            json!({"type": "merton", "volatility": volatility, "intensity": intensity, "jump_mean": mean, "jump_volatility": spread})
        }),
        1 => (volatility(), log_uniform(0.02, 10.0), 0.0..1.0, log_uniform(1.5, 60.0), log_uniform(1.0, 60.0)).prop_map(
            |(volatility, intensity, p_up, up, down): (_, _, f64, _, _)| {
                json!({"type": "kou", "volatility": volatility, "intensity": intensity, "p_up": p_up, "eta_up": up, "eta_down": down})
            }
        ),
        1 => (volatility(), log_uniform(0.03, 1.5), -0.6..0.3).prop_map(|(sigma, nu, theta): (_, _, f64)| {
            json!({"type": "variance_gamma", "sigma": sigma, "nu": nu, "theta": theta})
        }),
        1 => (log_uniform(3.0, 50.0), -0.9..0.6, log_uniform(0.05, 2.0)).prop_map(|(alpha, tilt, delta): (f64, f64, _)| {
            json!({"type": "nig", "alpha": alpha, "beta": tilt * alpha, "delta": delta})
        }),
        1 => (log_uniform(0.05, 1.5), -2.5..1.5, log_uniform(0.05, 3.0)).prop_map(|(alpha, beta, delta): (_, f64, _)| {
            json!({"type": "meixner", "alpha": alpha, "beta": beta, "delta": delta})
        }),
        1 => (variance(), log_uniform(1.0, 30.0), log_uniform(1.5, 40.0), activity).prop_map(|(variance, g, m, y): (f64, f64, f64, f64)| {
            let c = variance / (libm::tgamma(2.0 - y) * (g.powf(y - 2.0) + m.powf(y - 2.0)));
            json!({"type": "cgmy", "c": c, "g": g, "m": m, "y": y})
        }),
    ]
}

pub fn distribution() -> impl Strategy<Value = Value> {
    prop_oneof![
        Just(json!({"type": "normal"})),
        (log_uniform(0.1, 1.2), -1.0..0.2).prop_map(|(nu, theta): (_, f64)| json!({"type": "variance_gamma", "sigma": 1, "nu": nu, "theta": theta})),
        (log_uniform(1.5, 5.0), -0.7..0.1).prop_map(|(alpha, tilt): (f64, f64)| json!({"type": "nig", "alpha": alpha, "beta": tilt * alpha})),
        (log_uniform(0.4, 1.6), -2.0..0.3).prop_map(|(alpha, beta): (_, f64)| json!({"type": "meixner", "alpha": alpha, "beta": beta})),
    ]
}

/// Worth about 100.
pub fn stocks(counts: std::ops::Range<usize>) -> impl Strategy<Value = Value> {
    prop::collection::vec((log_uniform(20.0, 200.0), 0.5..1.5, 0.15..0.45), counts).prop_map(|stocks: Vec<(f64, f64, f64)>| {
        let total: f64 = stocks.iter().map(|(_, share, _)| share).sum();
        stocks.iter().map(|(spot, share, volatility)| json!({"spot": spot, "weight": 100.0 * share / (total * spot), "volatility": volatility})).collect()
    })
}

pub fn basket_correlation() -> impl Strategy<Value = f64> {
    prop_oneof![4 => 0.0..1.0, 1 => Just(0.0), 1 => Just(1.0), 1 => log_uniform(1e-8, 0.02), 1 => log_uniform(1e-8, 0.02).prop_map(|gap| 1.0 - gap)]
}
