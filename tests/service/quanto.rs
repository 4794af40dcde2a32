//! Quantos: identities that hold under any dependence, and methods against one another.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs;
use crate::support::*;

const ROUTE: &str = "price/quanto";
const RATES: [f64; 2] = [0.03, 0.01];

fn heston(v0: f64, sigma: f64, rho: f64) -> Value {
    json!({"type": "heston", "v0": v0, "kappa": 1.5, "theta": v0, "sigma": sigma, "rho": rho})
}

fn calls_and_puts() -> Value {
    json!([
        trade("european", "put", 80.0, 1.5),
        trade("european", "call", 100.0, 1.5),
        trade("european", "call", 125.0, 1.5),
    ])
}

fn request(dependence: Value) -> Value {
    json!({
        "asset_rate": RATES[0], "payment_rate": RATES[1],
        "asset": {"spot": 100, "dividend_yield": 0.02, "model": heston(0.05, 0.3, -0.5)},
        "fx": {"spot": 1.2, "model": heston(0.015, 0.15, 0.3)},
        "dependence": dependence, "trades": calls_and_puts(),
    })
}

fn lognormal_request(dependence: Value) -> Value {
    with(&with(&request(dependence), "/asset", lognormal(100.0, 0.3)), "/fx", lognormal(1.2, 0.12))
}

/// Each price of the first answer is the second's, within both errors.
#[track_caller]
fn assert_same_prices(found: &Value, expected: &Value, factor: f64) {
    for (found, expected) in items(&found["results"]).iter().zip(items(&expected["results"])) {
        let margin = reach(found) + factor * reach(expected);
        assert_near(number(&found["price"]), factor * number(&expected["price"]), margin);
    }
}

/// Every pair of five by five values, whose kernel estimate is a product.
fn independent_observations() -> Value {
    (0..25).map(|i| json!([f64::from(i / 5).powi(2), f64::from(i % 5).sqrt()])).collect()
}

#[test]
fn independence_gives_the_vanilla_price_under_every_dependence() {
    let flat = json!({"sigma": 0.2, "skew": 0});
    let market = request(Value::Null);
    let vanilla = json!({"rate": RATES[0], "asset": market["asset"], "trades": market["trades"]});
    let vanilla = ask("price/vanilla", &vanilla);
    for dependence in [
        json!({"type": "independence"}),
        json!({"type": "gaussian", "rho": 0}),
        json!({"type": "clayton", "theta": 0}),
        json!({"type": "gumbel", "theta": 1, "rotation": 90}),
        json!({"type": "frank", "kendall_tau": 0}),
        json!({"type": "empirical", "observations": independent_observations()}),
        json!({"type": "perturbed", "rho": 0, "marginals": [flat, flat]}),
        json!({"type": "practitioner", "rho": 0}),
        json!({"type": "double_heston", "rho": 0}),
        json!({"type": "local_volatility", "rho": 0}),
    ] {
        let mut request = request(dependence.clone());
        if ["double_heston", "local_volatility"].contains(&dependence["type"].as_str().unwrap()) {
            request["method"] = json!({"type": "monte_carlo", "paths": 2000});
        }
        let answer = ask(ROUTE, &request);
        assert!(prices(&answer).iter().all(|&(_, error)| error < 1e-5), "{answer}");
        assert_same_prices(&answer, &vanilla, ((RATES[0] - RATES[1]) * 1.5).exp());
    }
}

#[test]
fn lognormal_legs_get_the_usual_adjustment_however_they_are_tied() {
    let forward = 100.0 * (1.5 * (RATES[0] - 0.6 * 0.3 * 0.12_f64)).exp();
    for kind in ["gaussian", "practitioner", "double_heston", "local_volatility"] {
        let answer = ask(ROUTE, &lognormal_request(json!({"type": kind, "rho": -0.6})));
        for result in items(&answer["results"]) {
            assert_near(number(&result["quanto_forward"]), forward, 1e-6);
            assert_near(number(&result["implied_volatility"]), 0.3, 1e-7);
        }
    }
}

/// The call struck at zero on each asset of a two-asset request.
fn forwards(copula: Value) -> Value {
    let quanto = example("price/quanto/gold-in-euros");
    let call = |weights| json!({"type": "basket", "option": "call", "weights": weights, "strike": 0, "expiry": 1});
    let assets = [&quanto["asset"], &quanto["fx"]];
    let trades = [call([1, 0]), call([0, 1])];
    ask(
        "price/two-asset",
        &json!({"rate": 0, "assets": assets, "copula": copula, "trades": trades}),
    )
}

#[test]
fn the_exact_perturbed_copula_reprices_both_forwards() {
    let answer = forwards(json!({"type": "perturbed", "rho": 0.4}));
    for ((price, error), spot) in prices(&answer).into_iter().zip([937.79, 1.4029]) {
        assert!(error < 1e-7 * spot);
        assert_near(price, spot, error);
    }
    // The marginals that were fitted are the assets' own.
    assert_near(number(&answer["results"][0]["marginals"][0]["skew"]), 0.007343, 1e-8);
    assert_near(number(&answer["results"][0]["marginals"][1]["sigma"]), 0.1492, 1e-8);
}

#[test]
fn the_papers_normalization_misses_a_forward_and_says_so() {
    let answer = forwards(json!({"type": "perturbed", "rho": 0.4, "normalization": "paper"}));
    assert!((prices(&answer)[0].0 / 937.79 - 1.0).abs() > 1e-3);
    assert!(warnings(&answer).contains(&"forward_missed"));
}

#[test]
fn a_skew_too_steep_for_the_perturbed_copula_is_refused() {
    let request = request(json!({"type": "perturbed", "rho": 0.3}));
    let steep = json!({"type": "svi", "slices": [{"expiry": 1.5, "a": 0.004, "b": 0.14, "rho": -0.98, "m": 0.1, "sigma": 0.05}]});
    let faults = faults(ROUTE, &with(&request, "/asset/model", steep));
    assert!(faults[0].1.contains("steep"), "{faults:?}");
}

#[test]
fn simulation_agrees_with_quadrature_under_the_copulas_without_a_formula() {
    let observations: Value = (0..300)
        .map(f64::from)
        .map(|i| json!([i.sin(), i.sin().powi(3) + (7.0 * i).cos()]))
        .collect();
    for dependence in [
        json!({"type": "perturbed", "rho": 0.5}),
        json!({"type": "empirical", "observations": observations}),
    ] {
        let request = request(dependence);
        let sampled = with(&request, "/method", json!({"type": "monte_carlo", "paths": 200_000}));
        assert_same_prices(&ask(ROUTE, &sampled), &ask(ROUTE, &request), 1.0);
    }
}

#[test]
fn simulation_agrees_with_the_forward_equation_under_local_volatility() {
    let request = with(
        &request(json!({"type": "local_volatility", "rho": 0.7})),
        "/fx",
        lognormal(1.2, 0.15),
    );
    let sampled = with(&request, "/method", json!({"type": "monte_carlo", "paths": 20_000}));
    assert_same_prices(&ask(ROUTE, &sampled), &ask(ROUTE, &request), 1.0);
}

#[test]
fn greeks_are_the_slopes_of_prices() {
    let request = request(json!({"type": "clayton", "theta": 1.5}));
    let greeks = &ask(ROUTE, &with(&request, "/greeks", json!(true)))["results"][1]["greeks"];
    for (greek, input, step) in [
        ("/delta/0", "/asset/spot", 0.05),
        ("/correlation", "/dependence/theta", 0.01),
        ("/asset_rho", "/asset_rate", 5e-4),
        ("/payment_rho", "/payment_rate", 5e-4),
    ] {
        let moved = |by: f64| json!(number(request.pointer(input).unwrap()) + by);
        let price = |by| prices(&ask(ROUTE, &with(&request, input, moved(by))))[1].0;
        let slope = (price(step) - price(-step)) / (2.0 * step);
        assert_near(number(greeks.pointer(greek).unwrap()), slope, 1e-4 * slope.abs());
    }
}

#[test]
fn a_comparison_holds_the_usual_price_and_lies_within_its_bounds() {
    let compared = with(&request(json!({"type": "gaussian", "rho": 0.4})), "/compare", json!(true));
    let usual = prices(&ask(ROUTE, &request(json!({"type": "practitioner", "rho": 0.4}))));
    for (result, (usual, _)) in items(&ask(ROUTE, &compared)["results"]).iter().zip(usual) {
        assert_near(number(&result["practitioner"]["price"]), usual, 1e-9);
        let bounds = number(&result["bounds"]["lower"])..number(&result["bounds"]["upper"]);
        let others = items(&result["comparison"]);
        assert!(
            others.len() >= 5
                && others.iter().all(|other| bounds.contains(&number(&other["price"])))
        );
    }
}

#[test]
fn implied_correlation_undoes_pricing() {
    for kind in ["gaussian", "perturbed", "practitioner"] {
        let mut quoted = request(json!({"type": kind}));
        let priced = prices(&ask(ROUTE, &request(json!({"type": kind, "rho": -0.35}))));
        for (trade, (price, _)) in quoted["trades"].as_array_mut().unwrap().iter_mut().zip(priced) {
            trade["price"] = json!(price);
        }
        for result in items(&ask("implied/correlation/quanto", &quoted)["results"]) {
            let found = result.pointer("/copula/rho").unwrap_or(&result["correlation"]);
            assert_near(number(found), -0.35, 1e-4);
        }
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn calls_and_puts_meet_at_the_quanto_forward(
        asset in inputs::asset(),
        copula in inputs::copula(),
        strike in 60.0..150.0,
        expiry in inputs::log_uniform(0.02, 5.0),
    ) {
        let trades = json!(["call", "put"].map(|option| trade("european", option, strike, expiry)));
        let answer = ask(ROUTE, &with(&with(&lognormal_request(copula), "/asset", asset), "/trades", trades));
        let ([call, put], result) = (<[_; 2]>::try_from(prices(&answer)).unwrap(), &answer["results"][0]);
        let parity = (-RATES[1] * expiry).exp() * (number(&result["quanto_forward"]) - strike);
        assert_near(call.0 - put.0, parity, call.1 + put.1 + 2.0 * number(&result["quanto_forward_error"]["value"]));
    }
}
