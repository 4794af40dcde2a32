//! `/v1/price/vanilla`

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs::{asset, expiry};
use crate::support::*;

const ROUTE: &str = "price/vanilla";

fn request(asset: Value, trades: Value) -> Value {
    json!({"rate": 0.03, "asset": asset, "trades": trades, "greeks": true})
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn greeks_and_digitals_are_the_slopes_of_the_prices(asset in asset(), away in -1.5..1.5, expiry in 0.1..5.0) {
        let strike = number(&asset["spot"]) * f64::exp(0.1 * away);
        let range = json!({"type": "range_digital", "lower": strike, "upper": 1.1 * strike, "expiry": expiry});
        let request = request(asset, json!([trade("european", "put", strike, expiry), trade("digital", "put", strike, expiry), range]));
        let slope = |row: usize, of: &str, by: &[&str], step: f64| {
            let [up, down] = [step, -step].map(|step| {
                let moved = by.iter().fold(request.clone(), |moved, by| with(&moved, by, json!(number(moved.pointer(by).unwrap()) + step)));
                number(ask(ROUTE, &moved)["results"][row].pointer(of).unwrap())
            });
            (up - down) / (2.0 * step)
        };
        let volatilities = ["/asset/model/volatility", "/asset/model/scenarios/0/volatility", "/asset/model/scenarios/1/volatility"];
        let volatilities: Vec<&str> = volatilities.into_iter().filter(|by| request.pointer(by).is_some()).collect();
        let answer = ask(ROUTE, &request);
        for (row, result) in items(&answer["results"]).iter().enumerate() {
            let slopes = [
                ("delta", slope(row, "/price", &["/asset/spot"], 1e-4)),
                ("gamma", slope(row, "/greeks/delta", &["/asset/spot"], 1e-4)),
                ("vega", slope(row, "/price", &volatilities, 1e-6)),
                ("rho", slope(row, "/price", &["/rate"], 1e-6)),
            ];
            for (name, slope) in slopes {
                assert_near(number(&result["greeks"][name]), slope, 1e-6 * slope.abs() + 1e-7);
            }
        }
        assert_near(prices(&answer)[1].0, slope(0, "/price", &["/trades/0/strike"], 1e-4), 1e-7);
    }

    #[test]
    fn the_implied_volatility_reprices_the_option(asset in asset(), away in -2.0..2.0, expiry in expiry()) {
        let strike = number(&asset["spot"]) * f64::exp(0.05 * away * expiry.sqrt());
        let request = request(asset, json!([trade("european", "call", strike, expiry)]));
        let answer = ask(ROUTE, &request);
        match answer["results"][0].get("implied_volatility") {
            Some(volatility) => {
                let black = with(&request, "/asset/model", json!({"type": "black_scholes", "volatility": volatility}));
                assert_near(prices(&ask(ROUTE, &black))[0].0, prices(&answer)[0].0, 1e-11);
            }
            None => prop_assert_eq!(warnings(&answer), ["no_implied_volatility"]),
        }
    }
}

#[test]
fn years_tenors_and_dates_are_one_time() {
    let at = |expiry: Value| {
        let request = request(
            lognormal(100.0, 0.2),
            json!([{"type": "european", "option": "call", "strike": 100, "expiry": expiry}]),
        );
        ask(ROUTE, &with(&request, "/valuation_date", json!("2028-02-20")))
    };
    for same in [json!("14D"), json!("2W"), json!("2028-03-05")] {
        assert_eq!(at(same), at(json!(14.0 / 365.0)));
    }
}

#[test]
fn the_three_forms_of_a_curve_agree() {
    let flat = request(
        lognormal(100.0, 0.2),
        json!([trade("european", "put", 100.0, 0.1), trade("european", "put", 100.0, 7.0)]),
    );
    let discount_factors = [0.0, 0.5, 2.0].map(|time| f64::exp(-0.03 * time));
    for curve in [
        json!({"times": ["1Y"], "zero_rates": [0.03]}),
        json!({"times": [0, "6M", 2], "discount_factors": discount_factors}),
    ] {
        for (a, b) in prices(&ask(ROUTE, &flat))
            .into_iter()
            .zip(prices(&ask(ROUTE, &with(&flat, "/rate", curve))))
        {
            assert_near(a.0, b.0, a.1 + b.1);
        }
    }
}

#[test]
fn what_does_not_exist_is_left_out_with_a_warning() {
    let normal = json!({"spot": -5, "model": {"type": "bachelier", "volatility": 10}});
    let answer = ask(
        ROUTE,
        &request(
            normal,
            json!([trade("european", "call", 1.0, 1.0), trade("digital", "call", -5.0, 0.0)]),
        ),
    );
    assert_eq!(warnings(&answer), ["no_implied_volatility", "no_greeks"]);
    assert!(
        answer["results"][0].get("implied_volatility").is_none()
            && answer["results"][1].get("greeks").is_none()
    );
}

#[test]
fn ids_are_echoed_and_quantities_scale_all_but_the_volatility() {
    let one = trade("european", "call", 95.0, 1.0);
    let short = with(&with(&one, "/quantity", json!(-4)), "/id", json!("<b>=1+1"));
    let answer =
        ask(ROUTE, &request(lognormal(100.0, 0.2), json!([with(&one, "/id", json!(7)), short])));
    let [one, short] = items(&answer["results"]) else { panic!("{answer}") };
    assert_eq!((&one["id"], &short["id"]), (&json!(7), &json!("<b>=1+1")));
    for (pointer, factor) in [
        ("/price", -4.0),
        ("/error/value", 4.0),
        ("/greeks/vega", -4.0),
        ("/implied_volatility", 1.0),
    ] {
        assert_eq!(
            number(short.pointer(pointer).unwrap()),
            factor * number(one.pointer(pointer).unwrap())
        );
    }
}

#[test]
fn a_put_on_the_forward_has_the_greeks_of_its_call() {
    let trades = ["call", "put"].map(|option| trade("european", option, 100.0, 1.0));
    let answer =
        ask(ROUTE, &with(&request(lognormal(100.0, 0.2), json!(trades)), "/rate", json!(0)));
    let [call, put] = [0, 1].map(|i| &answer["results"][i]["greeks"]);
    assert_near(number(&call["delta"]) - number(&put["delta"]), 1.0, 1e-15);
    assert_eq!(call["gamma"], put["gamma"]);
}
