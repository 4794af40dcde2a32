//! Dupire's local volatility, and the two models that are priced by neither a formula nor a transform.

use serde_json::{Value, json};

use crate::support::*;

fn asset(model: Value) -> Value {
    json!({"spot": 100, "dividend_yield": 0.01, "model": model})
}

fn vanillas(model: &Value, trades: &[Value]) -> Value {
    ask("price/vanilla", &json!({"rate": 0.04, "asset": asset(model.clone()), "trades": trades}))
}

fn dupire(model: &Value) -> Value {
    ask(
        "implied/local-volatility",
        &json!({"rate": 0.04, "asset": asset(model.clone()), "horizon": 2}),
    )
}

fn volatilities(answer: &Value) -> Vec<f64> {
    items(&answer["results"]).iter().map(|result| number(&result["implied_volatility"])).collect()
}

/// From beyond the 10-delta put to beyond the 10-delta call of a volatility near 20%.
fn chain(expiries: &[f64]) -> Vec<Value> {
    let put = |expiry: f64, away: f64| {
        trade("european", "put", 100.0 * (0.03 * expiry + 0.2 * away * expiry.sqrt()).exp(), expiry)
    };
    expiries
        .iter()
        .flat_map(|&expiry| [-1.6, -0.7, 0.0, 0.6, 1.2].map(|away| put(expiry, away)))
        .collect()
}

#[test]
fn a_local_volatility_reprices_the_smile_that_it_came_from() {
    let trades = chain(&[1.0 / 12.0, 0.4, 2.0]);
    for model in [
        json!({"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}),
        json!({"type": "uvdd", "scenarios": [
            {"weight": 0.7, "volatility": 0.12, "displacement": 20}, {"weight": 0.3, "volatility": 0.28, "displacement": 20},
        ]}),
        json!({"type": "svi", "slices": [
            {"expiry": 0.25, "a": 0.006, "b": 0.03, "rho": -0.5, "m": 0, "sigma": 0.12},
            {"expiry": 1, "a": 0.025, "b": 0.08, "rho": -0.5, "m": 0, "sigma": 0.25},
        ]}),
        json!({"type": "surface", "slices": [
            {"expiry": 0.5, "strikes": [75, 90, 100, 110, 125], "volatilities": [0.27, 0.225, 0.2, 0.185, 0.18]},
            {"expiry": 2, "strikes": [60, 80, 100, 120, 150], "volatilities": [0.28, 0.24, 0.21, 0.195, 0.19]},
        ]}),
    ] {
        let local = dupire(&model);
        assert!(!warnings(&local).contains(&"smile_not_repriced"), "{model}");
        let [found, expected] =
            [&local["model"], &model].map(|model| volatilities(&vanillas(model, &trades)));
        for (found, expected) in found.into_iter().zip(expected) {
            assert_near(found, expected, 1e-3);
        }
    }
}

#[test]
fn a_smile_that_no_diffusion_has_gets_a_warning() {
    let local = dupire(&json!({"type": "bachelier", "volatility": 80}));
    assert!(warnings(&local).contains(&"smile_not_repriced"), "{}", local["fit"]);
    assert!(
        items(&local["model"]["volatilities"])
            .iter()
            .flat_map(items)
            .all(|value| number(value) > 0.0)
    );
}

#[test]
fn a_volatility_that_depends_on_time_alone_is_blacks_at_its_root_mean_square() {
    let model = json!({"type": "local_volatility", "times": [0, 1], "spots": [100], "volatilities": [[0.1], [0.3]]});
    let (trades, mean_square) = (chain(&[2.0]), 0.5 * (0.13 / 3.0 + 0.09_f64));
    let black =
        vanillas(&json!({"type": "black_scholes", "volatility": mean_square.sqrt()}), &trades);
    for ((price, error), (exact, _)) in
        prices(&vanillas(&model, &trades)).into_iter().zip(prices(&black))
    {
        assert!(error < 1e-3);
        assert_near(price, exact, error);
    }
}

fn skewed() -> [Value; 2] {
    [
        json!({"type": "local_volatility", "times": [1], "spots": [60, 100, 150], "volatilities": [[0.35, 0.2, 0.15]]}),
        json!({"type": "perturbed", "sigma": 0.2, "skew": 0.001}),
    ]
}

#[test]
fn as_marginals_they_give_their_own_vanilla_prices() {
    for model in skewed() {
        let basket = json!({"type": "basket", "option": "put", "weights": [1, 0], "strike": 90, "expiry": 1});
        let copula = json!({"type": "gumbel", "theta": 2});
        let request = json!({"rate": 0.04, "assets": [asset(model.clone()), lognormal(50.0, 0.3)], "copula": copula, "trades": [basket]});
        let (price, error) = prices(&ask("price/two-asset", &request))[0];
        let (exact, own) = prices(&vanillas(&model, &[trade("european", "put", 90.0, 1.0)]))[0];
        assert!(error < 1e-2);
        assert_near(price, exact, error + own);
    }
}

#[test]
fn both_can_be_fitted_to_their_own_smiles() {
    let trades = chain(&[1.0]);
    for (model, tolerance) in skewed().into_iter().zip([1e-3, 1e-6]) {
        let quote = |(trade, volatility): (&Value, f64)| json!({"expiry": 1, "strike": trade["strike"], "volatility": volatility});
        let quotes: Value =
            trades.iter().zip(volatilities(&vanillas(&model, &trades))).map(quote).collect();
        let request = json!({"rate": 0.04, "spot": 100, "dividend_yield": 0.01, "family": model["type"], "quotes": quotes});
        let fitted = ask("calibrate/smile", &request);
        for (found, quote) in
            volatilities(&vanillas(&fitted["model"], &trades)).into_iter().zip(items(&quotes))
        {
            assert_near(found, number(&quote["volatility"]), tolerance);
        }
    }
}
