//! The routes of the one-factor Lévy model.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs::{basket_correlation, distribution, log_uniform, stocks};
use crate::support::*;

const ROUTE: &str = "price/basket";

fn request(assets: &Value, distribution: &Value, correlation: f64, expiry: f64) -> Value {
    let trades = [("put", -0.7), ("call", 0.0), ("call", 0.3)].map(|(option, away)| {
        trade("european", option, 100.0 * (0.1 * away * expiry.sqrt()).exp(), expiry)
    });
    json!({"rate": 0.01, "assets": assets, "distribution": distribution, "correlation": correlation, "trades": trades})
}

fn by(request: &Value, method: Value) -> Vec<(f64, f64)> {
    prices(&ask(ROUTE, &with(request, "/method", method)))
}

proptest! {
    #![proptest_config(seeded(50))]

    /// One stock is a vanilla whatever the correlation, and then matching moments is exact.
    #[test]
    fn the_two_factors_add_up_to_the_law(asset in stocks(1..2), law in distribution(), rho in basket_correlation(), expiry in log_uniform(0.02, 1.0)) {
        let request = request(&asset, &law, rho, expiry);
        for ((price, error), (exact, _)) in by(&request, json!({"type": "convolution"})).into_iter().zip(by(&request, json!({"type": "moment_matching"}))) {
            assert_near(price, exact, error);
        }
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn a_price_gives_back_its_correlation(assets in stocks(2..12), law in distribution(), rho in 0.15..0.95f64) {
        let mut request = request(&assets, &law, rho, 0.25);
        for (i, (price, _)) in by(&request, json!({"type": "convolution", "tolerance": 1e-5})).into_iter().enumerate() {
            request["trades"][i]["price"] = json!(price);
        }
        request.as_object_mut().unwrap().remove("correlation");
        for result in items(&ask("implied/correlation/basket", &request)["results"]) {
            let error = number(&result["error"]["value"]);
            prop_assert!(error < 2e-3 && (number(&result["correlation"]) - rho).abs() <= error, "{result}");
        }
    }

    #[test]
    fn fitted_stocks_reprice_the_basket_that_their_smiles_came_from(assets in stocks(2..6), law in distribution(), keep_law in any::<bool>()) {
        let quoted = |stock: &Value| {
            let spot = number(&stock["spot"]);
            let trades = [0.85, 0.93, 1.0, 1.06, 1.12].map(|moneyness| trade("european", "call", moneyness * spot, 0.2));
            let alone = with(&request(&json!([with(stock, "/weight", json!(1))]), &law, 1.0, 0.2), "/trades", json!(trades));
            let quote = |(trade, (price, _)): (&Value, (f64, f64))| json!({"expiry": 0.2, "strike": trade["strike"], "option": "call", "price": price});
            json!({"spot": spot, "weight": stock["weight"], "quotes": Value::from_iter(trades.iter().zip(by(&alone, json!({"type": "moment_matching"}))).map(quote))})
        };
        let smiles = json!({"rate": 0.01, "assets": Value::from_iter(items(&assets).iter().map(quoted))});
        let fitted = ask("calibrate/basket", &if keep_law { with(&smiles, "/distribution", law.clone()) } else { with(&smiles, "/family", law["type"].clone()) });
        let [truth, pasted] = [(&assets, &law), (&fitted["assets"], &fitted["distribution"])].map(|(assets, law)| prices(&ask(ROUTE, &request(assets, law, 0.4, 0.5))));
        truth.into_iter().zip(pasted).for_each(|(truth, pasted)| assert_near(pasted.0, truth.0, 1e-4));
    }
}

#[test]
fn two_normal_stocks_are_the_gaussian_copula_with_its_greeks() {
    let assets = json!([{"spot": 80, "weight": 0.5, "volatility": 0.2}, {"spot": 120, "weight": 0.5, "volatility": 0.45}]);
    for (weight, allowance) in [(0.5, 1e-3), (-0.5, 0.1)] {
        let option = trade("european", "call", 43.0 + 120.0 * weight, 1.0);
        let basket = with(
            &request(
                &with(&assets, "/1/weight", json!(weight)),
                &json!({"type": "normal"}),
                0.6,
                1.0,
            ),
            "/trades",
            json!([option]),
        );
        let ours = ask(ROUTE, &with(&basket, "/greeks", json!(true)));
        let copula = ask(
            "price/two-asset",
            &json!({
                "rate": 0.01, "assets": [lognormal(80.0, 0.2), lognormal(120.0, 0.45)], "copula": {"type": "gaussian", "rho": 0.6}, "greeks": true,
                "trades": [with(&with(&option, "/type", json!("basket")), "/weights", json!([0.5, weight]))],
            }),
        );
        assert_eq!(
            ours["method"]["type"],
            if weight > 0.0 { "convolution" } else { "monte_carlo" }
        );
        assert_near(
            prices(&ours)[0].0,
            prices(&copula)[0].0,
            prices(&ours)[0].1 * if weight > 0.0 { 1.0 } else { 4.0 },
        );
        for greek in ["delta/0", "delta/1", "gamma/1", "vega/1", "rho", "correlation"] {
            let [found, expected] = [&ours, &copula].map(|answer| {
                number(answer.pointer(&format!("/results/0/greeks/{greek}")).unwrap())
            });
            assert_near(found, expected, allowance * expected.abs());
        }
    }
}

#[test]
fn the_gaussian_smile_leaves_its_range_where_the_levy_one_does_not() {
    let request = example("implied/correlation/basket/smile");
    let statuses = |request: &Value| {
        Value::from_iter(
            items(&ask("implied/correlation/basket", request)["results"])
                .iter()
                .map(|result| result["status"].clone()),
        )
    };
    assert_eq!(statuses(&request), json!(["solved", "solved", "solved", "solved"]));
    assert_eq!(
        statuses(&with(&request, "/distribution", json!({"type": "normal"})))[0],
        "above_range"
    );
}

#[test]
fn a_missing_moment_names_the_stock_and_what_would_still_work() {
    let request = with(
        &example("price/basket/variance-gamma"),
        "/method",
        json!({"type": "moment_matching"}),
    );
    for (volatility, words) in
        [(4.0, "`convolution` and `monte_carlo` still work"), (12.0, "no forward")]
    {
        let [(pointer, detail)] =
            faults(ROUTE, &with(&request, "/assets/1/volatility", json!(volatility)))
                .try_into()
                .unwrap();
        assert!(
            pointer == "/assets/1/volatility" && detail.contains("chips") && detail.contains(words),
            "{detail}"
        );
    }
    assert_eq!(
        pointers(ROUTE, &with(&request, "/assets/2/weight", json!(-1))),
        ["/assets/2/weight"]
    );
}

#[test]
fn an_index_too_volatile_for_its_stocks_is_above_its_range() {
    let answer = ask(
        "implied/correlation/index",
        &json!({"index_volatility": 0.4, "assets": [{"weight": 1, "volatility": 0.3}, {"weight": 1, "volatility": 0.4}]}),
    );
    assert_eq!(
        (&answer["status"], warnings(&answer)),
        (&json!("above_range"), vec!["outside_range"])
    );
    assert_near(number(&answer["volatility_range"]["lower"]), 0.25, 1e-15);
    assert_near(number(&answer["volatility_range"]["upper"]), 0.35, 1e-15);
}

#[test]
fn simulated_puts_and_calls_keep_parity() {
    let trades = json!(["call", "put"].map(|option| trade("european", option, 108.0, 0.25)));
    let request =
        with(&with(&example("price/basket/variance-gamma"), "/trades", trades), "/rate", json!(0));
    let [call, put] = by(&request, json!({"type": "monte_carlo"})).try_into().unwrap();
    assert_near(put.0 - call.0, 8.0, 1e-12);
    assert_eq!(put.1, call.1);
}

#[test]
fn greeks_at_a_spike_of_the_density_come_with_a_warning() {
    let spiked = json!({"type": "variance_gamma", "sigma": 1, "nu": 3, "theta": -0.2});
    let request = with(
        &request(&json!([{"spot": 100, "weight": 1, "volatility": 0.2}]), &spiked, 1.0, 1.0),
        "/rate",
        json!(0),
    );
    let trades = json!([102.0, 80.0].map(|strike| trade("european", "put", strike, 1.0)));
    let answer = ask(ROUTE, &with(&with(&request, "/trades", trades), "/greeks", json!(true)));
    assert_eq!(
        (warnings(&answer), &answer["warnings"][0]["pointers"]),
        (vec!["greeks_uncertain"], &json!(["/trades/0"]))
    );
}
