//! `/v1/implied/volatility` and `/v1/implied/correlation/two-asset`

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs::{every_payoff, two_asset_market};
use crate::support::*;

const ROUTE: &str = "implied/correlation/two-asset";

fn quoted(copula: Value, kind: &str, prices: &[f64]) -> Value {
    let trades: Vec<Value> = prices
        .iter()
        .map(|price| with(&trade(kind, "call", 10.0, 1.0), "/price", json!(price)))
        .collect();
    json!({"rate": 0.1, "assets": [lognormal(90.0, 0.3), lognormal(80.0, 0.2)], "copula": copula, "trades": trades})
}

fn statuses(answer: &Value) -> Vec<&str> {
    items(&answer["results"]).iter().map(|result| result["status"].as_str().unwrap()).collect()
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn a_price_gives_back_its_correlation_within_the_error(market in two_asset_market(), away in -1.0..1.0, quantity in -5.0..5.0) {
        let mut pricing = with(&market, "/trades", every_payoff(&market, "put", away, 1.0));
        pricing["trades"][0]["quantity"] = json!(quantity);
        let quotes = prices(&ask("price/two-asset", &pricing));
        let mut request = pricing.clone();
        let tau = number(&request["copula"].as_object_mut().unwrap().remove("kendall_tau").unwrap());
        for (i, quote) in quotes.iter().enumerate() {
            request["trades"][i]["price"] = json!(quote.0);
        }
        for (i, result) in items(&ask(ROUTE, &request)["results"]).iter().enumerate() {
            if result["status"] == "solved" {
                // The quote has an error of its own, as large as that of the solver's prices.
                assert_near(number(&result["correlation"]), (std::f64::consts::FRAC_PI_2 * tau).sin(), 2.0 * number(&result["error"]["value"]));
                let repriced = prices(&ask("price/two-asset", &with(&pricing, "/copula", result["copula"].clone())))[i];
                assert_near(repriced.0, quotes[i].0, 1e-8);
            } else {
                prop_assert_eq!(&result["status"], "not_identifiable");
                prop_assert!(i == 5 || tau.abs() > 0.7 || quotes[i].0 < 1e-6 || number(&result["price_range"]["upper"]) - number(&result["price_range"]["lower"]) < 1e-6);
            }
        }
    }
}

#[test]
fn clayton_turns_for_negative_dependence_unless_its_rotation_is_given() {
    let free = ask(ROUTE, &quoted(json!({"type": "clayton"}), "spread", &[15.0]));
    assert_eq!(free["results"][0]["copula"]["rotation"], 90);
    assert!(number(&free["results"][0]["kendall_tau"]) < 0.0);
    let held = ask(ROUTE, &quoted(json!({"type": "clayton", "rotation": 180}), "spread", &[15.0]));
    assert_eq!(statuses(&held), ["above_range"]);
    assert!(held["results"][0]["correlation"].is_null());
}

#[test]
fn a_spread_digital_with_two_solutions_is_not_identifiable() {
    // Its Fréchet prices are 0.403 and 0.440, yet Clayton at theta 3 gives 0.367.
    let answer = ask(ROUTE, &quoted(json!({"type": "clayton"}), "spread_digital", &[0.38, 0.3]));
    assert_eq!(statuses(&answer), ["not_identifiable", "below_range"]);
    assert!(number(&answer["results"][0]["price_range"]["lower"]) < 0.3675);
}

#[test]
fn a_price_that_ignores_correlation_is_not_identifiable() {
    let mut request = quoted(json!({"type": "gaussian"}), "spread", &[0.0, 0.0]);
    request["trades"][0]["expiry"] = json!(0);
    request["trades"][1]["quantity"] = json!(0);
    assert_eq!(statuses(&ask(ROUTE, &request)), ["not_identifiable"; 2]);
}

#[test]
fn every_method_and_increments_invert_their_own_prices() {
    let settings = [
        ("gaussian", "/method", json!({"type": "kirk"})),
        ("gumbel", "/method", json!({"type": "monte_carlo", "paths": 20000})),
        ("clayton", "/coupling_steps", json!(252)),
    ];
    for (kind, pointer, setting) in settings {
        let mut request = with(&quoted(json!({"type": kind}), "spread", &[8.4]), pointer, setting);
        request["copula"] = ask(ROUTE, &request)["results"][0]["copula"].take();
        request["trades"][0].as_object_mut().unwrap().remove("price");
        assert_near(prices(&ask("price/two-asset", &request))[0].0, 8.4, 1e-3);
    }
}

#[test]
fn the_parameter_must_be_left_out_of_a_family_that_has_one() {
    assert_eq!(
        pointers(ROUTE, &quoted(json!({"type": "gaussian", "rho": 0.5}), "spread", &[8.0])),
        ["/copula/rho"]
    );
    assert_eq!(
        pointers(ROUTE, &quoted(json!({"type": "comonotone"}), "spread", &[8.0])),
        ["/copula/type"]
    );
}

#[test]
fn the_thesis_prices_give_the_thesis_volatilities() {
    // Chauhan (2009), table 5.9, whose strikes are printed to the cent.
    let answer = ask("implied/volatility", &example("implied/volatility/bac"));
    for (result, printed) in
        items(&answer["results"]).iter().zip([0.7696, 0.6105, 0.5446, 0.5011, 0.4568])
    {
        assert_near(number(&result["volatility"]), printed, 1e-4);
    }
}

#[test]
fn a_time_value_lost_in_rounding_gives_no_volatility() {
    let quotes = [(1.0, 50.0), (1.0, 49.0), (1.0, 101.0), (0.0, 50.0)].map(
        |(expiry, price)| json!({"expiry": expiry, "strike": 50, "option": "call", "price": price}),
    );
    let answer = ask("implied/volatility", &json!({"rate": 0, "spot": 100, "quotes": quotes}));
    assert_eq!(
        statuses(&answer),
        ["not_identifiable", "below_range", "above_range", "not_identifiable"]
    );
}
