//! `/v1/calibrate/smile`

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::inputs::asset;
use crate::support::*;

const ROUTE: &str = "calibrate/smile";

fn flat_request(quotes: Value) -> Value {
    json!({"rate": 0.02, "spot": 100, "family": "black_scholes", "quotes": quotes})
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_models_own_prices_calibrate_to_a_model_that_reprices_them(asset in asset(), expiry in 0.1..2.0f64, by_price in any::<bool>()) {
        let spot = number(&asset["spot"]);
        let at_the_money = json!({"rate": 0.02, "asset": asset, "trades": [trade("european", "call", spot, expiry)]});
        let deviation = number(&ask("price/vanilla", &at_the_money)["results"][0]["implied_volatility"]) * expiry.sqrt();
        let trades: Vec<Value> = (-5..=5).map(|i| trade("european", "call", spot * (0.25 * f64::from(i) * deviation.min(0.5)).exp(), expiry)).collect();
        let pricing = with(&at_the_money, "/trades", json!(trades));
        let market = prices(&ask("price/vanilla", &pricing));
        let quote = |(trade, price): (&Value, &(f64, f64))| json!({"expiry": expiry, "strike": trade["strike"], "option": "call", "price": price.0});
        let fitted = ask(ROUTE, &json!({
            "rate": 0.02, "spot": spot, "dividend_yield": asset["dividend_yield"], "family": asset["model"]["type"],
            "objective": if by_price { "price" } else { "volatility" }, "quotes": trades.iter().zip(&market).map(quote).collect::<Vec<_>>(),
        }));
        let repriced = prices(&ask("price/vanilla", &with(&pricing, "/asset/model", fitted["model"].clone())));
        for ((market, repriced), quote) in market.iter().zip(repriced).zip(items(&fitted["quotes"])) {
            assert_near(repriced.0, market.0, 1e-4);
            assert_near(repriced.0, number(&quote["model_price"]), 1e-12);
        }
    }
}

#[test]
fn a_flat_volatility_is_the_weighted_mean_and_the_rmse_is_plain() {
    let quotes = [(90, 0.3, 3), (100, 0.2, 1), (110, 0.9, 0)].map(|(strike, volatility, weight)| json!({"expiry": 1, "strike": strike, "volatility": volatility, "weight": weight}));
    let answer = ask(ROUTE, &flat_request(json!(quotes)));
    assert_near(number(&answer["model"]["volatility"]), 0.275, 1e-7);
    assert_near(
        number(&answer["fit"]["rmse"]),
        f64::sqrt((0.025f64.powi(2) + 0.075f64.powi(2) + 0.625f64.powi(2)) / 3.0),
        1e-7,
    );
    assert_near(number(&answer["fit"]["max_error"]), 0.625, 1e-7);
}

#[test]
fn a_bound_holds_and_is_warned_of_unless_it_fixes_the_parameter() {
    let request = flat_request(json!([{"expiry": 1, "strike": 100, "volatility": 0.3}]));
    for (bounds, expected) in [([0.1, 0.25], vec!["parameter_on_bound"]), ([0.25, 0.25], vec![])] {
        let answer = ask(ROUTE, &with(&request, "/bounds", json!({"volatility": bounds})));
        assert_eq!((number(&answer["model"]["volatility"]), warnings(&answer)), (0.25, expected));
    }
}

#[test]
fn initial_sets_the_number_of_scenarios() {
    let request = example("calibrate/smile/bac");
    let rmse = |count: usize| {
        let scenario = |i| json!({"weight": 1.0 / count as f64, "volatility": 0.1 + 0.05 * i as f64, "displacement": 40});
        let answer = ask(
            ROUTE,
            &with(
                &request,
                "/initial",
                json!({"type": "uvdd", "scenarios": (0..count).map(scenario).collect::<Vec<_>>()}),
            ),
        );
        assert_eq!(items(&answer["model"]["scenarios"]).len(), count);
        number(&answer["fit"]["rmse"])
    };
    assert!(rmse(1) > rmse(2) && rmse(2) > rmse(3));
}

#[test]
fn one_quote_fits_but_fixes_no_mixture() {
    let answer = ask(
        ROUTE,
        &with(
            &flat_request(json!([{"expiry": 1, "strike": 100, "volatility": 0.3}])),
            "/family",
            json!("uvdd"),
        ),
    );
    assert!(
        number(&answer["fit"]["rmse"]) < 1e-8 && warnings(&answer).contains(&"underdetermined")
    );
}

#[test]
fn bad_quotes_and_bounds_are_refused_together() {
    let quotes = json!([
        {"expiry": 1, "strike": 80, "option": "call", "price": 15},
        {"expiry": 1, "strike": 100, "price": 8},
        {"expiry": 0, "strike": 100, "volatility": 0.2, "weight": -1},
    ]);
    let request =
        with(&flat_request(quotes), "/bounds", json!({"vol": [0, 1], "volatility": [0.3, 0.2]}));
    let expected = [
        "/quotes/0/price",
        "/quotes/1/option",
        "/quotes/2/expiry",
        "/quotes/2/weight",
        "/bounds/vol",
        "/bounds/volatility",
    ];
    assert_eq!(pointers(ROUTE, &request), expected);
    assert_eq!(pointers(ROUTE, &flat_request(json!([]))), ["/quotes"]);
}
