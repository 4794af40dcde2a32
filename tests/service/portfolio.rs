//! `/v1/portfolio` and `/v1/calibrate/market`. Prices of swaps and curves are among the reference cases.

use std::iter::zip;

use serde_json::{Value, json};

use crate::support::dice::Dice;
use crate::support::requests::{FORMULAS, SMILES, Scene};
use crate::support::*;

const ROUTE: &str = "portfolio";

fn rates() -> Value {
    example("portfolio/rates")
}

fn without_risk(request: &Value) -> Value {
    and(request, json!({"risk": null, "buckets": null, "by_trade": null}))
}

fn prices_of(request: &Value, trades: Value) -> Vec<f64> {
    let answer = ask(ROUTE, &with(&without_risk(request), "/trades", trades));
    items(&answer["results"]).iter().map(|result| number(&result["price"])).collect()
}

/// A request of a released route as a book, with its assets named A and B.
fn as_book(request: &Value, correlation: Option<f64>) -> Value {
    let assets = request.get("assets").cloned().unwrap_or_else(|| json!([request["asset"]]));
    let named = zip(items(&assets), ["A", "B"]).map(|(own, name)| and(own, json!({"name": name})));
    let on = match correlation {
        Some(_) => json!({"underlyings": ["A", "B"]}),
        None => json!({"underlying": "A"}),
    };
    let trades = items(&request["trades"]).iter().map(|trade| and(trade, on.clone()));
    json!({
        "market": {"currencies": [{"name": "USD", "rate": request["rate"]}], "assets": Value::from_iter(named), "correlation": correlation},
        "trades": Value::from_iter(trades),
    })
}

#[test]
fn a_released_request_and_a_book_give_the_same_price() {
    let dice = &mut Dice::new();
    for _ in 0..12 * scale() {
        let (scene, rho) = (Scene::new(dice, 3.0), dice.between(-0.9, 0.9));
        let vanilla = scene.vanilla(dice, &[&FORMULAS[..], &SMILES].concat());
        let on_path = json!({
            "rate": scene.curve(dice), "asset": scene.asset(dice, &["black_scholes"]),
            "trades": ([scene.barriers(dice), scene.early_exercises(dice)].concat()),
        });
        let on_two = scene.two_asset(dice, &["black_scholes"]);
        let on_two = with(&on_two, "/copula", json!({"type": "gaussian", "rho": rho}));
        for (route, request, correlation) in [
            ("price/vanilla", vanilla, None),
            ("price/path-dependent", on_path, None),
            ("price/two-asset", on_two, Some(rho)),
        ] {
            let book = ask(ROUTE, &as_book(&request, correlation));
            for ((price, error), (released, _)) in zip(prices(&book), prices(&ask(route, &request)))
            {
                // Two assets are integrated in other units, which may round the last digit otherwise.
                assert_near(price, released, if correlation.is_some() { error } else { 0.0 });
            }
        }
    }
}

/// The derivative of the book's value by the number at a pointer.
fn slope(request: &Value, pointer: &str, step: f64) -> f64 {
    let at = |shift: f64| {
        let moved = json!(number(request.pointer(pointer).unwrap()) + shift);
        number(&ask(ROUTE, &with(&without_risk(request), pointer, moved))["value"])
    };
    (at(step) - at(-step)) / (2.0 * step)
}

#[test]
fn each_bucket_is_the_derivative_by_its_quote_and_they_add_up() {
    let request = and(&rates(), json!({"by_trade": true}));
    let answer = ask(ROUTE, &request);
    for (measure, name, list, field) in [
        ("rho", "EUR", "/market/currencies/0/rate/quotes", "rate"),
        ("rho", "EURIBOR6M", "/market/indices/0/curve/quotes", "rate"),
        ("vega", "EUR", "/market/currencies/0/short_rate/swaptions", "normal_volatility"),
    ] {
        let values = |rows: &Value| -> Vec<f64> {
            let is_own = |row: &&Value| row["measure"] == measure && row["name"] == name;
            items(rows).iter().filter(is_own).map(|row| number(&row["value"])).collect()
        };
        let (buckets, total) = (values(&answer["buckets"]), values(&answer["risk"])[0]);
        assert_eq!(buckets.len(), items(request.pointer(list).unwrap()).len());
        let tolerance = 1e-6 * buckets.iter().map(|bucket| bucket.abs()).sum::<f64>();
        for (place, &bucket) in buckets.iter().enumerate() {
            assert_near(
                bucket,
                slope(&request, &format!("{list}/{place}/{field}"), 1e-7),
                tolerance,
            );
        }
        assert_near(buckets.iter().sum(), total, tolerance);
        let of_trades = items(&answer["results"]).iter().flat_map(|own| values(&own["risk"]));
        assert_near(of_trades.sum(), total, tolerance);
    }
}

#[test]
fn rho_in_each_currency_is_the_derivative_of_the_value() {
    let flat = json!({"type": "black_scholes", "volatility": 0.3});
    let request = with(&example("portfolio/two-currencies"), "/market/assets/2/model", flat);
    let request = with(&request, "/market/currencies/0/rate", json!(0.035));
    for (place, row) in items(&ask(ROUTE, &request)["risk"]).iter().enumerate() {
        let expected = slope(&request, &format!("/market/currencies/{place}/rate"), 1e-5);
        assert_near(number(&row["value"]), expected, 1e-7 * expected.abs());
    }
}

#[test]
fn rho_holds_the_implied_volatility_of_the_strike() {
    let heston =
        json!({"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "sigma": 0.4, "rho": -0.7});
    let request = json!({"rate": 0.03, "asset": {"spot": 100, "model": heston}, "trades": [trade("european", "put", 90.0, 2.0)]});
    let volatility = number(&ask("price/vanilla", &request)["results"][0]["implied_volatility"]);
    let put = |rate: f64| {
        let growth = (2.0 * rate).exp();
        black(-1.0, 100.0 * growth, 90.0, volatility * 2_f64.sqrt()) / growth
    };
    let answer = ask(ROUTE, &and(&as_book(&request, None), json!({"risk": ["rho"]})));
    assert_near(number(&answer["risk"][0]["value"]), (put(0.03001) - put(0.02999)) / 2e-5, 1e-5);
}

#[test]
fn a_fitted_market_pastes_back() {
    let request = without_risk(&rates());
    let fit = json!({"valuation_date": request["valuation_date"], "market": request["market"]});
    let pasted = with(&request, "/market", ask("calibrate/market", &fit)["market"].clone());
    for (found, expected) in zip(prices(&ask(ROUTE, &pasted)), prices(&ask(ROUTE, &request))) {
        assert_near(found.0, expected.0, 1e-6);
    }
}

#[test]
fn options_on_rates_keep_parity_and_a_bermudan_lies_between_its_bounds() {
    for index in ["ESTR", "EURIBOR6M"] {
        let swap = |side| json!({"side": side, "index": index, "notional": 1e6, "fixed_rate": 0.027, "start": "2029-03-14", "maturity": "3Y"});
        let swaption = |side, dates: &[&str]| json!({"type": "swaption", "swap": swap(side), "exercise_dates": dates});
        let dates = ["2029-03-12", "2030-03-12", "2031-03-12"];
        let trades = json!([
            and(&swap("payer"), json!({"type": "swap"})),
            swaption("receiver", &dates[..1]),
            swaption("payer", &dates),
            swaption("payer", &dates[..1]),
            swaption("payer", &dates[1..2]),
            swaption("payer", &dates[2..]),
        ]);
        let [forward, receiver, bermudan, ref europeans @ ..] = prices_of(&rates(), trades)[..]
        else {
            panic!("a price is missing");
        };
        assert_near(europeans[0] - receiver, forward, 1e-7);
        assert!(europeans.iter().all(|&own| own < bermudan) && bermudan < europeans.iter().sum());

        let terms = json!({"index": index, "notional": 1e6, "start": "1Y", "maturity": "4Y", "frequency": 2});
        let option = |kind| and(&terms, json!({"type": kind, "strike": 0.025}));
        let leg = and(&terms, json!({"side": "receive", "spread": -0.025}));
        let found = prices_of(
            &rates(),
            json!([option("cap"), option("floor"), {"type": "swap", "legs": [leg]}]),
        );
        assert_near(found[0] - found[1], found[2], 1e-7);
    }
}

#[test]
fn an_exercise_that_is_off_the_schedule_gets_a_warning() {
    for (start, dates, is_off) in [
        ("2028-03-14", &["2028-03-10", "2029-03-12"][..], false),
        // This start is a Saturday at a month's end, and rolls back.
        ("2028-09-30", &["2028-09-30"], true),
        ("2028-03-14", &["2028-03-10", "2029-03-15"], true),
        ("2028-03-14", &["2028-09-11"], true),
    ] {
        let swap = json!({"side": "payer", "index": "EURIBOR6M", "notional": 1e6, "fixed_rate": 0.03, "start": start, "maturity": "5Y"});
        let trades = json!([{"type": "swaption", "swap": swap, "exercise_dates": dates}]);
        let answer = ask(ROUTE, &with(&without_risk(&rates()), "/trades", trades));
        assert_eq!(warnings(&answer) == ["exercise_off_schedule"], is_off, "{dates:?}");
    }
}

/// With no mean reversion, the rate adds ∫ σ(t)² (T − t)² dt to the variance of the forward's logarithm.
#[test]
fn a_released_route_takes_a_volatility_by_time() {
    let volatility = json!({"times": [2, 5], "values": [0.03, 0.01]});
    let request = json!({
        "short_rate": {"type": "hull_white", "mean_reversion": 1e-9, "volatility": volatility, "curve": 0.02},
        "asset": lognormal(100.0, 0.1), "trades": [trade("european", "call", 110.0, 5.0)],
    });
    let variance: f64 = 0.01 * 5.0 + (9e-4 * (125.0 - 27.0) + 1e-4 * 27.0) / 3.0;
    let growth = 0.1_f64.exp();
    let (price, reach) = prices(&ask("price/path-dependent", &request))[0];
    assert_near(price, black(1.0, 100.0 * growth, 110.0, variance.sqrt()) / growth, reach + 1e-7);
}

#[test]
fn a_released_route_takes_a_curve_of_quotes() {
    let fit = example("calibrate/market/euro");
    let price = |market: &Value| {
        let request = json!({
            "valuation_date": fit["valuation_date"], "rate": market["currencies"][0]["rate"],
            "asset": lognormal(100.0, 0.2), "trades": [trade("european", "call", 100.0, 7.0)],
        });
        prices(&ask("price/vanilla", &request))[0].0
    };
    assert_near(price(&fit["market"]), price(&ask("calibrate/market", &fit)["market"]), 1e-12);
}

#[test]
fn a_trade_that_has_expired_is_worth_nothing() {
    let trades = json!([
        {"type": "swap", "side": "payer", "index": "SOFR", "notional": 1e6, "fixed_rate": 0.03, "start": "2020-01-15", "maturity": "5Y"},
        {"type": "european", "underlying": "ALPHA", "option": "call", "strike": 50, "expiry": "2027-03-09"},
    ]);
    let answer = ask(ROUTE, &with(&example("portfolio/two-currencies"), "/trades", trades));
    assert_eq!(answer["value"], 0.0);
    assert!(warnings(&answer).contains(&"expired"));
}

#[test]
fn a_fault_is_refused_at_its_field() {
    let (rates, mixed) = (rates(), example("portfolio/two-currencies"));
    for (request, pointer, value, words) in [
        (&mixed, "/trades/1/underlying", json!("GAMA"), "GAMMA"),
        (&mixed, "/trades/0/legs/0/notionals", json!([1, 2, 3]), "2"),
        (&mixed, "/market/copula", json!({"type": "gaussian"}), "field"),
        (&rates, "/trades/0/index", json!("EURIBOR6"), "EURIBOR6M"),
        (&rates, "/trades/0/maturity", json!("101Y"), "100"),
        (&rates, "/market/currencies/0/rate/quotes/2/rate", json!(0.9), "no discount factor"),
        (&rates, "/risk/0", json!("vanna"), "rho"),
    ] {
        let found = faults(ROUTE, &with(request, pointer, value));
        assert!(
            pointer.starts_with(&found[0].0) && found[0].1.contains(words),
            "{pointer}: {found:?}"
        );
        assert!(found[0].0.matches('/').count() + 1 >= pointer.matches('/').count(), "{found:?}");
    }
    let (_, detail) = &faults(ROUTE, &with(&rates, "/market/indices/0/fixings", json!([])))[0];
    assert!(detail.contains("EURIBOR6M") && detail.contains("2026-11-12"), "{detail}");
}
