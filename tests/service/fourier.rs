//! `/v1/price/vanilla` by Fourier inversion.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs::{expiry, fourier_model, log_uniform};
use crate::support::*;

const ROUTE: &str = "price/vanilla";

fn request(model: &Value, trades: Value) -> Value {
    json!({"rate": 0.03, "asset": {"spot": 100.0, "dividend_yield": 0.01, "model": model}, "trades": trades})
}

fn forward(expiry: f64) -> f64 {
    100.0 * (0.02 * expiry).exp()
}

fn options(strikes: &[f64], expiry: f64) -> Value {
    let both = |&strike: &f64| {
        [trade("european", "put", strike, expiry), trade("digital", "call", strike, expiry)]
    };
    strikes.iter().flat_map(both).collect()
}

#[track_caller]
fn assert_same_prices(first: &Value, second: &Value, allowance: f64) {
    let trades = json!(
        [items(&options(&[70.0, 101.0, 140.0], 0.1)), items(&options(&[70.0, 101.0, 140.0], 4.0))]
            .concat()
    );
    let [first, second] =
        [first, second].map(|model| prices(&ask(ROUTE, &request(model, trades.clone()))));
    for ((a, a_error), (b, b_error)) in first.into_iter().zip(second) {
        assert!(a_error.max(b_error) <= 1e-7, "{a_error} {b_error}");
        assert_near(a, b, a_error + b_error + allowance);
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    /// Black's formula keeps its digits in any wing, so this tries the bound where it is tiny.
    #[test]
    fn wings_keep_six_digits_within_their_bounds(volatility in log_uniform(0.01, 2.0), expiry in expiry(), away in -30.0..30.0) {
        let away: f64 = away;
        let strike = forward(expiry) * (away * (volatility * expiry.sqrt()).min(1.0)).exp();
        let option = if away > 0.0 { "call" } else { "put" };
        let trades = json!([trade("european", option, strike, expiry), trade("digital", option, strike, expiry)]);
        let request = request(&json!({"type": "black_scholes", "volatility": volatility}), trades);
        let inverted = ask(ROUTE, &with(&request, "/method", json!({"type": "fourier"})));
        for ((price, bound), (exact, rounding)) in prices(&inverted).into_iter().zip(prices(&ask(ROUTE, &request))) {
            prop_assert!((price - exact).abs() <= bound + rounding && bound <= 1e-6 * exact, "{price:e} {exact:e} {bound:e}");
        }
    }

    #[test]
    fn delta_and_gamma_are_the_slopes_of_prices(model in fourier_model(), expiry in log_uniform(0.5, 5.0), away in 0.3..1.0, side in any::<bool>()) {
        let strike = forward(expiry) * f64::exp(if side { 0.6 } else { -0.6 } * away);
        let request = with(&request(&model, options(&[strike], expiry)), "/greeks", json!(true));
        let [down, here, up] = [-1e-3, 0.0, 1e-3].map(|shift| {
            let precise = with(&request, "/method", json!({"type": "fourier", "tolerance": 1e-11}));
            ask(ROUTE, &with(&precise, "/asset/spot", json!(100.0 + shift)))
        });
        prop_assert!(!warnings(&here).contains(&"greeks_uncertain"));
        for i in 0..2 {
            let get = |answer: &Value, pointer: &str| number(answer["results"][i].pointer(pointer).unwrap());
            for (of, greek) in [("/price", "/greeks/delta"), ("/greeks/delta", "/greeks/gamma")] {
                let slope = (get(&up, of) - get(&down, of)) / 2e-3;
                prop_assert!((get(&here, greek) - slope).abs() <= 1e-8 + 1e-4 * slope.abs(), "{greek}: {} against {slope}", get(&here, greek));
            }
        }
    }
}

#[test]
fn models_hold_at_their_limits() {
    let lognormal = json!({"type": "black_scholes", "volatility": 0.3});
    for model in [
        json!({"type": "heston", "v0": 0.09, "kappa": 2.0, "theta": 0.09, "sigma": 0.0, "rho": -0.7}),
        json!({"type": "heston", "v0": 0.09, "kappa": 0.0, "theta": 0.0, "sigma": 0.0, "rho": 1.0}),
        json!({"type": "merton", "volatility": 0.3, "intensity": 4.0, "jump_mean": 0.0, "jump_volatility": 0.0}),
        json!({"type": "kou", "volatility": 0.3, "intensity": 0.0, "p_up": 1.0, "eta_up": 2.0, "eta_down": 1.0}),
        json!({"type": "variance_gamma", "sigma": 0.3, "nu": 0.0, "theta": -0.2}),
        json!({"type": "cgmy", "c": 0.0, "g": 1.0, "m": 2.0, "y": 1.0, "volatility": 0.3}),
    ] {
        assert_same_prices(&model, &lognormal, 0.0);
    }
    let cgmy = |y: f64| json!({"type": "cgmy", "c": 2.0, "g": 5.0, "m": 10.0, "y": y});
    // Carr et al. (2002), eqs. 3 to 5, solved for sigma, nu and theta.
    assert_same_prices(
        &cgmy(0.0),
        &json!({"type": "variance_gamma", "sigma": 0.08f64.sqrt(), "nu": 0.5, "theta": -0.2}),
        0.0,
    );
    for y in [0.99, 1.0] {
        assert_same_prices(&cgmy(y - 1e-12), &cgmy(y + 1e-12), 1e-9);
    }
}

#[test]
fn jumps_without_a_diffusion_match_mertons_series() {
    let (intensity, mean, spread, strike): (f64, f64, f64, f64) = (0.8, -0.1, 0.15, 104.0);
    let model = json!({"type": "merton", "volatility": 0.0, "intensity": intensity, "jump_mean": mean, "jump_volatility": spread});
    let answer = ask(ROUTE, &request(&model, json!([trade("digital", "call", strike, 1.0)])));
    let drift = -intensity * (mean + 0.5 * spread * spread).exp_m1();
    let term = |n: i32| {
        let weight = (-intensity).exp() * intensity.powi(n) / libm::tgamma(f64::from(n + 1));
        weight
            * normal_cdf(
                ((forward(1.0) / strike).ln() + drift + f64::from(n) * mean)
                    / (f64::from(n).sqrt() * spread),
            )
    };
    let (price, bound) = prices(&answer)[0];
    assert!(bound < 1e-9 && answer["results"][0]["error"]["type"] == "bound");
    assert_near(price, (-0.03f64).exp() * (0..30).map(term).sum::<f64>(), bound);
}

#[test]
fn a_bound_that_is_not_proved_is_called_an_estimate() {
    let heston = |rho: f64| json!({"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.04, "sigma": 0.6, "rho": rho});
    let [perfect, near] =
        [-1.0, -1.0 + 1e-6].map(|rho| ask(ROUTE, &request(&heston(rho), options(&[95.0], 1.0))));
    assert_eq!(
        [&perfect, &near].map(|answer| &answer["results"][1]["error"]["type"]),
        ["estimate", "bound"]
    );
    for ((price, error), (expected, _)) in prices(&perfect).into_iter().zip(prices(&near)) {
        assert!(error < 1e-8);
        assert_near(price, expected, 1e-6);
    }
}

#[test]
fn a_tolerance_out_of_reach_gives_the_best_error_and_a_warning() {
    let request = example("price/vanilla/heston");
    let exact = prices(&ask(ROUTE, &request));
    for (method, most) in [
        (json!({"type": "fourier", "tolerance": 1e-25}), 1e-11),
        (json!({"type": "fourier", "tolerance": 1e-10, "points": 12}), 0.1),
    ] {
        let answer = ask(ROUTE, &with(&request, "/method", method));
        assert_eq!(warnings(&answer), ["tolerance_not_met"]);
        for ((price, error), (exact, own)) in prices(&answer).into_iter().zip(&exact) {
            assert!(error < most, "{error}");
            assert_near(price, *exact, error + own);
        }
    }
}

#[test]
fn diagnostics_let_a_caller_redo_the_sum() {
    let method = json!({"type": "fourier", "points": 12, "diagnostics": true});
    let model = json!({"type": "black_scholes", "volatility": 0.3});
    let answer = ask(
        ROUTE,
        &with(&request(&model, json!([trade("european", "call", 130.0, 1.0)])), "/method", method),
    );
    let get = |name: &str| number(&answer["results"][0]["integrals"][0][name]);
    let term = |j: i32| {
        let z = num_complex::Complex64::new(get("alpha"), (f64::from(j) + 0.5) * get("step"));
        ((0.045 * z * (z - 1.0) - z * (130.0 / forward(1.0)).ln()).exp() / (z * (z - 1.0))).re
    };
    let (price, bound) = prices(&answer)[0];
    assert_eq!(get("points"), 12.0);
    assert_near(
        price,
        (-0.03f64).exp() * 130.0 * get("step") / std::f64::consts::PI
            * (0..12).map(term).sum::<f64>(),
        1e-13,
    );
    assert_near(get("step_error") + get("truncation_error") + get("rounding_error"), bound, 1e-13);
}

#[test]
fn vega_shifts_both_of_hestons_volatilities() {
    let heston = |shift: f64| json!({"type": "heston", "v0": (0.2 + shift) * (0.2 + shift), "kappa": 2.0, "theta": (0.3 + shift) * (0.3 + shift), "sigma": 0.5, "rho": -0.6});
    let [down, here, up] = [-1e-4, 0.0, 1e-4].map(|shift| {
        ask(ROUTE, &with(&request(&heston(shift), options(&[90.0], 1.0)), "/greeks", json!(true)))
    });
    for (i, (down, up)) in prices(&down).into_iter().zip(prices(&up)).enumerate() {
        assert_near(number(&here["results"][i]["greeks"]["vega"]), (up.0 - down.0) / 2e-4, 1e-4);
    }
}

#[test]
fn a_model_with_no_forward_is_refused_by_its_condition() {
    for (model, field, words) in [
        (
            json!({"type": "variance_gamma", "sigma": 0.5, "nu": 2, "theta": 0.4}),
            "nu",
            "1 − theta nu",
        ),
        (
            json!({"type": "kou", "volatility": 0.2, "intensity": 1, "p_up": 0.5, "eta_up": 1, "eta_down": 3}),
            "eta_up",
            "above 1",
        ),
        (json!({"type": "cgmy", "c": 1, "g": 5, "m": 0.9, "y": 0.5}), "m", "at least 1"),
        (json!({"type": "cgmy", "c": 1, "g": 5, "m": 1, "y": 0}), "m", "above 1"),
        (json!({"type": "nig", "alpha": 3, "beta": 2.5, "delta": 1}), "beta", "alpha − 1"),
        (json!({"type": "meixner", "alpha": 2, "beta": 1.5, "delta": 1}), "beta", "below π"),
    ] {
        let [(pointer, detail)] = faults(ROUTE, &request(&model, json!([]))).try_into().unwrap();
        assert_eq!(pointer, format!("/asset/model/{field}"));
        assert!(detail.contains(words) && detail.contains("forward"), "{detail}");
    }
}
