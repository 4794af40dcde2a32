//! `/v1/calibrate/smile`

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs::{asset, fourier_model};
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
        "/bounds/vol",
        "/bounds/volatility",
        "/quotes/0/price",
        "/quotes/1/option",
        "/quotes/2/expiry",
        "/quotes/2/weight",
    ];
    let mut found = pointers(ROUTE, &request);
    found.sort();
    assert_eq!(found, expected);
    assert_eq!(pointers(ROUTE, &flat_request(json!([]))), ["/quotes"]);
}

/// The volatilities of a model's calls, from three deviations below the money to two above.
fn quotes_of(model: &Value, expiries: &[f64]) -> Value {
    let row = |&expiry: &f64| {
        (-6..=4).map(move |i| {
            trade("european", "call", 100.0 * (0.1 * f64::from(i) * expiry.sqrt()).exp(), expiry)
        })
    };
    let trades: Vec<Value> = expiries.iter().flat_map(row).collect();
    let answer = ask(
        "price/vanilla",
        &json!({"rate": 0.02, "asset": {"spot": 100, "model": model}, "trades": trades}),
    );
    let quote = |(trade, result): (&Value, &Value)| json!({"expiry": trade["expiry"], "strike": trade["strike"], "volatility": result["implied_volatility"]});
    trades.iter().zip(items(&answer["results"])).map(quote).collect()
}

fn fit(family: &Value, quotes: Value) -> Value {
    ask(ROUTE, &with(&flat_request(quotes), "/family", family.clone()))
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn every_family_finds_its_own_smile_with_no_initial(model in fourier_model(), one_short in any::<bool>()) {
        let expiries: &[f64] = if one_short { &[0.04] } else { &[0.1, 0.5, 2.0] };
        let fitted = fit(&model["type"], quotes_of(&model, expiries));
        prop_assert!(number(&fitted["fit"]["rmse"]) < 1e-4, "{} {}", fitted["model"], fitted["fit"]);
        let pasted = quotes_of(&fitted["model"], expiries);
        for (pasted, row) in items(&pasted).iter().zip(items(&fitted["quotes"])) {
            assert_near(number(&pasted["volatility"]), number(&row["model_volatility"]), 1e-7);
        }
    }

    /// A window that misses the bend traps a descent in all five parameters.
    #[test]
    fn svi_is_found_through_any_window(m in -0.6..0.6, sigma in 0.03..0.4, rho in -0.9..0.5, b in 0.02..0.2) {
        let (m, sigma, rho, b): (f64, f64, f64, f64) = (m, sigma, rho, b);
        let model = json!({"type": "svi", "slices": [{"expiry": 0.25, "a": 0.005, "b": b, "rho": rho, "m": m, "sigma": sigma}]});
        let fitted = fit(&model["type"], quotes_of(&model, &[0.25]));
        prop_assert!(number(&fitted["fit"]["rmse"]) < 1e-6, "{}", fitted["fit"]);
    }
}

#[test]
fn every_family_copes_with_a_flat_surface() {
    let quotes = quotes_of(&json!({"type": "black_scholes", "volatility": 0.2}), &[0.1, 1.0]);
    for family in [
        "heston",
        "bates",
        "merton",
        "kou",
        "variance_gamma",
        "nig",
        "meixner",
        "cgmy",
        "svi",
        "surface",
    ] {
        let fit = &fit(&json!(family), quotes.clone())["fit"];
        assert!(number(&fit["rmse"]) < 1e-5 && fit["converged"] == true, "{family}: {fit}");
    }
}

#[test]
fn a_fitted_model_brings_the_warnings_of_its_check_and_an_initial_one_does_not() {
    let heston = |sigma: f64| json!({"type": "heston", "v0": 0.04, "kappa": 2.0, "theta": 0.05, "sigma": sigma, "rho": -0.6});
    for (truth, initial, expected) in [(0.9, 0.3, vec!["feller_violated"]), (0.3, 0.9, vec![])] {
        let request = with(
            &flat_request(quotes_of(&heston(truth), &[0.25, 2.0])),
            "/family",
            json!("heston"),
        );
        assert_eq!(warnings(&ask(ROUTE, &with(&request, "/initial", heston(initial)))), expected);
    }
}

#[test]
fn a_price_of_zero_is_left_out_with_a_warning() {
    let worthless = json!({"expiry": 0.1, "strike": 300, "option": "call", "price": 0});
    let answer = ask(
        ROUTE,
        &flat_request(json!([{"expiry": 0.1, "strike": 100, "volatility": 0.2}, worthless])),
    );
    assert_eq!(
        (warnings(&answer), &answer["warnings"][0]["pointers"]),
        (vec!["quote_left_out"], &json!(["/quotes/1/price"]))
    );
    assert!(number(&answer["fit"]["rmse"]) < 1e-9);
}

#[test]
fn a_surface_says_how_far_it_moved_the_callers_quotes() {
    let quotes = [(90, 0.2), (100, 0.4), (110, 0.2)].map(
        |(strike, volatility)| json!({"expiry": 1, "strike": strike, "volatility": volatility}),
    );
    for family in ["surface", "local_volatility"] {
        let fit = ask(
            "calibrate/smile",
            &json!({"rate": 0, "spot": 100, "family": family, "quotes": quotes}),
        );
        assert_eq!(warnings(&fit), ["quotes_moved"]);
        let message = fit["warnings"][0]["message"].as_str().unwrap();
        let moved = message.split_once("most: by ").unwrap().1.split(' ').next().unwrap();
        assert_near(moved.parse().unwrap(), number(&fit["fit"]["max_error"]), 1e-3);
    }
}
